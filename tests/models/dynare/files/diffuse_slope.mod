// A level whose slope wanders too, so that the start takes two periods; with an error and a presample.
var a b slope;
varexo e u v;
parameters rho;
model(linear);
  slope = slope(-1) + e;
  a = a(-1) + slope(-1) + u;
  b = rho*b(-1) + 0.5*slope + v;
end;
shocks; var e = 0.01; var u = 0.09; var v = 0.16; var a = 0.04; end;
varobs a b;
estimated_params; rho, beta_pdf, 0.6, 0.1; end;
estimation(datafile=observed, mode_compute=0, mh_replic=0, plot_priors=0, nograph, smoother, consider_all_endogenous, diffuse_filter, kalman_algo=4, first_obs=3, presample=1);
