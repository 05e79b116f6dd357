% Writes expected.json: the value that Octave leaves in x, for each line of programs.txt.
% In this folder: octave-cli write_expected.m
1;
function x = result(program)
  eval(strrep(program, '\n', "\n"));
end

file = fopen('expected.json', 'w');
separator = '[';
for program = strsplit(strtrim(fileread('programs.txt')), "\n")
  x = result(program{1});
  if ~ischar(x)
    x = struct('shape', size(x), 'numbers', double(x(:)'));
  end
  fprintf(file, '%s%s', separator, jsonencode(x));
  separator = ",\n";
end
fprintf(file, ']\n');
fclose(file);
