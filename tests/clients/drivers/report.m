% The MATLAB client's driver, for Octave; see README.md. JeroMQ's jar comes before the other arguments.
[jar, url, path, holdAfter, gate, queueBytes, timeoutMs] = argv(){:};
quoted = @(text) jsonencode(char(text));
samples = fopen(path, 'w');
subscriber = [];
try
    subscriber = cluttercast.Subscriber(url, 'Jar', jar, 'QueueBytes', str2double(queueBytes), ...
                                        'Timeout', str2double(timeoutMs) / 1000);
    while ~isempty(f = subscriber.read())
        shape = [f.pulses, f.channels(f.channels > 1), f.cells];
        assert(isa(f.iq, 'single') && isequal(size(f.iq, 1:numel(shape)), shape));
        iq = permute(reshape(f.iq, f.pulses, f.channels, f.cells), [3 2 1]);
        fwrite(samples, [real(iq(:)), imag(iq(:))].', 'single');
        printf('{"stream": %s, "dtype": "%s", "t0_ns": %d', quoted(f.stream), f.dtype, f.t0_ns);
        for key = {'seq', 'first_pulse', 'first_cell', 'pulses', 'channels', 'cells', 'scale', 'prf_hz', ...
                   'missed', 'restarted'}
            printf(', "%s": %.17g', key{1}, f.(key{1}));
        end
        further = [cluttercast.number(f, 'azimuth_deg'), cluttercast.number(f, 'range_m', 1)];
        printf(', "further": [%.17g, %.17g]', max(further, -1));
        row = @(target) ['[', sprintf('%.17g,', struct2cell(target){:})(1:end - 1), ']'];
        printf(', "targets": [%s]}\n', strjoin(arrayfun(row, f.targets', 'UniformOutput', false), ','));
        fflush(stdout);
        while subscriber.Counts.frames == str2double(holdAfter) && ~exist(gate, 'file')
            pause(0.02);
        end
    end
    printf('{');
catch problem
    printf('{"error": %s, ', quoted(problem.message));
end
fclose(samples);
if isempty(subscriber)
    printf('"counts": null}\n');
else
    n = subscriber.Counts;
    printf('"end": %s, "manifest": %s, "counts": [%d, %d, %d, %d, %d]}\n', quoted(subscriber.Ending), ...
           quoted(subscriber.Manifest), n.frames, n.missed, n.repeated, n.malformed, n.restarts);
    subscriber.close();
end
