// A random walk that both series share, beside a cycle.
var a b level cycle;
varexo e u v;
parameters rho;
model(linear);
  level = level(-1) + e;
  cycle = rho*cycle(-1) - 0.2*cycle(-2) + u;
  a = level + cycle;
  b = 2*level(-1) - cycle + v;
end;
shocks; var e = 0.04; var u = 0.09; var v = 0.16; end;
varobs a b;
estimated_params; rho, beta_pdf, 0.6, 0.1; end;
estimation(datafile=observed, mode_compute=0, mh_replic=0, plot_priors=0, nograph, smoother, consider_all_endogenous, diffuse_filter, kalman_algo=4);
