// Two persistent series, one feeding the other: the smallest model that exercises a whole job.
var x y;
varexo e_x e_y;
parameters rho b;
rho = 0.5;
b = 0.3;

model(linear);
x = rho*x(-1) + e_x;
y = 0.5*y(+1) + b*x + e_y;
end;

shocks;
var e_x; stderr 1;
var e_y; stderr 1;
end;

estimated_params;
rho, beta_pdf, 0.5, 0.2;
b, normal_pdf, 0.3, 0.5;
stderr e_x, inv_gamma_pdf, 1, 2;
end;

varobs x y;
