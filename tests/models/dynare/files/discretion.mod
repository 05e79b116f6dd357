// Policy under discretion, with an endogenous state.
var p y r u;
varexo e w;
parameters beta kappa;
beta = 0.99; kappa = 0.1;
model(linear);
  p = 0.6*beta*p(+1) + 0.4*p(-1) + kappa*y + u;
  y = y(+1) - (r - p(+1)) + w;
  u = 0.5*u(-1) + e;
end;
shocks; var e = 0.25; var w = 0.09; end;
planner_objective p^2 + 0.25*y^2 + 0.1*r^2;
discretionary_policy(instruments=(r), planner_discount=beta, discretionary_tol=1e-14, irf=6, nograph, noprint);
