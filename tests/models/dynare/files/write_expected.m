% Writes expected.json from Dynare's results for the .mod files here.
% In this folder: octave-cli write_expected.m
1;
function put(name, text)
  file = fopen(name, 'w');
  fputs(file, text);
  fclose(file);
end

addpath /usr/lib/dynare/matlab
confirm_recursive_rmdir(false);
here = pwd();
results = struct();
for file = glob('*.mod')'
  name = file{1}(1:end-4);
  work = tempname();
  copyfile(here, work);
  cd(work);
  % The debug option makes Dynare keep minus the log kernel at the starting values.
  put(file{1}, strrep(fileread(file{1}), "\nestimation(", "\noptions_.debug = 1;\nestimation("));
  clear -global;
  evalc(['dynare ' name ' noclearall nolog']);
  if isfield(oo_, 'irfs')
    results.(name) = struct('responses', oo_.irfs);
  else
    results.(name) = struct('log_kernel', -oo_.likelihood_at_initial_parameters);
    if isfield(oo_, 'SmoothedShocks')
      results.(name).shocks = oo_.SmoothedShocks;
      results.(name).variables = oo_.SmoothedVariables;
    end
  end
  cd(here);
  rmdir(work, 's');
end
put('expected.json', [strrep(jsonencode(results), '},"', "},\n\"") "\n"]);
