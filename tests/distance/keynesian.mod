// Three equations. Only the product slope*share is identified, and `target` enters only a mean.
var x pinf r g u dy infl rate;
varexo e_g e_u e_r;
parameters slope share r_pi rho rho_g rho_u target;
slope = 0.4; share = 0.5; r_pi = 1.8; rho = 0.7; rho_g = 0.7; rho_u = 0.4; target = 0.5;

model(linear);
x = 0.5*x(+1) + 0.5*x(-1) - 0.3*(r - pinf(+1)) + g;
pinf = 0.99*pinf(+1) + slope*share*x + u;
r = rho*r(-1) + (1 - rho)*(r_pi*pinf + 0.3*x) + e_r;
g = rho_g*g(-1) + e_g;
u = rho_u*u(-1) + e_u;
dy = x;
infl = target + pinf;
rate = target + r;
end;

shocks;
var e_g; stderr 0.3;
var e_u; stderr 0.3;
var e_r; stderr 0.3;
end;

estimated_params;
slope, 0.4, 0.02, 2;
share, 0.5, 0.1, 1;
r_pi, 1.8, 1.1, 4;
rho, 0.7, 0, 0.95;
rho_g, 0.7, 0, 0.95;
rho_u, 0.4, 0, 0.95;
target, 0.5, 0, 2;
stderr e_g, 0.3, 0.01, 3;
stderr e_u, 0.3, 0.01, 3;
stderr e_r, 0.3, 0.01, 3;
@#ifdef NOISY
corr e_g, e_u, 0.3, -0.9, 0.9;
stderr infl, 0.2, 0.01, 1;
@#endif
end;

varobs dy infl rate;
