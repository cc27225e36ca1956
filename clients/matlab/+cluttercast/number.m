function value = number(frame, key, target)
% NUMBER  Any number in a frame's header, such as 'azimuth_deg'. NaN if there is none.
%
%   cluttercast.number(frame, 'range_m', n) looks in frame.targets(n) instead.
map = frame.header;
if nargin > 2
    list = cluttercast.internal.field(map, 'targets', 'any');
    map = struct('keys', {{}}, 'values', {{}});
    if target <= numel(list)
        map = list{target};
    end
end
value = cluttercast.internal.field(map, key, 'any');
if isnumeric(value) && ~isempty(value)
    value = double(value);
else
    value = NaN;
end
end
