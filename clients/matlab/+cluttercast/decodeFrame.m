function frame = decodeFrame(header, samples)
% DECODEFRAME  Decode a frame of wire format 1 from its header and its samples, both uint8.
%
%   frame.iq is complex single, in physical units: pulses x cells, or pulses x channels x cells.
%   The other fields are the header's keys. Cells and pulses count from 0, as on the wire.
%   A malformed frame raises cluttercast:malformed.
%
%   See also cluttercast.Subscriber, cluttercast.number.
[map, frame.stream] = cluttercast.internal.openHeader(header);
for key = {'seq', 'first_pulse', 'first_cell'}
    frame.(key{1}) = cluttercast.internal.field(map, key{1}, 'count', 0, flintmax - 1);
end
for key = {'pulses', 'channels', 'cells'}
    frame.(key{1}) = cluttercast.internal.field(map, key{1}, 'count', 1, flintmax - 1);
end
frame.dtype = cluttercast.internal.field(map, 'dtype', 'text');
frame.scale = cluttercast.internal.field(map, 'scale', 'positive');
frame.prf_hz = cluttercast.internal.field(map, 'prf_hz', 'positive');
frame.t0_ns = cluttercast.internal.field(map, 't0_ns', 'int64');
if any(strcmp(map.keys, 'oldest'))
    cluttercast.internal.field(map, 'oldest', 'count', 0, frame.seq);
end
frame.targets = readTargets(map);
frame.iq = readSamples(frame, samples);
frame.header = map;
end

function targets = readTargets(map)
% A struct array, in which what the source left out is NaN.
keys = {'id', 'cell', 'first_pulse', 'pulses', 'doppler_hz', 'scr_db', 'swerling', 'power'};
list = {};
if any(strcmp(map.keys, 'targets'))
    list = cluttercast.internal.field(map, 'targets', 'any');
end
if ~iscell(list) || ~all(cellfun(@isstruct, list))
    error('cluttercast:malformed', 'targets must be an array of maps');
end
values = nan(numel(keys), numel(list));
for entry = 1:numel(list)
    for row = 1:numel(keys)
        value = cluttercast.internal.field(list{entry}, keys{row}, 'any');
        if isnumeric(value) && ~isempty(value)
            values(row, entry) = double(value);
        end
    end
end
targets = cell2struct(num2cell(values), keys, 1);
end

function iq = readSamples(frame, samples)
switch frame.dtype
    case 'cf32_le'
        type = 'single';
        needed = 8 * frame.pulses * frame.channels * frame.cells;
    case 'ci16_le'
        type = 'int16';
        needed = 4 * frame.pulses * frame.channels * frame.cells;
    otherwise
        error('cluttercast:malformed', 'dtype must be cf32_le or ci16_le');
end
if needed > 2^28
    error('cluttercast:malformed', 'the shape needs over 256 MiB of samples');
elseif needed ~= numel(samples)
    error('cluttercast:malformed', 'the samples have %d bytes, but the shape needs %d', ...
          numel(samples), needed);
end
parts = single(typecast(samples(:), type));
if frame.scale ~= 1
    parts = parts * single(frame.scale);
end
% The wire's fastest axis is the cell. Here the fastest is the first, so the axes come out reversed.
parts = permute(reshape(parts, 2, frame.cells, frame.channels, frame.pulses), [4 3 2 1]);
shape = [frame.pulses, frame.channels, frame.cells];
if frame.channels == 1
    shape(2) = [];
end
iq = complex(reshape(parts(:, :, :, 1), shape), reshape(parts(:, :, :, 2), shape));
end
