function host = findHost(name, port)
% The address at which a source listens, of those that the name has. JeroMQ itself would try only one.
% Those of IPv4 come first, and the very first is taken if none listens. One of IPv6 is in brackets.
found = javaMethod('getAllByName', 'java.net.InetAddress', name);
hosts = cell(1, numel(found));
for index = 1:numel(hosts)
    address = found(index);
    hosts{index} = char(address.getHostAddress());
end
isIPv6 = ~cellfun(@isempty, strfind(hosts, ':'));
hosts = [hosts(~isIPv6), strcat('[', hosts(isIPv6), ']')];
for index = 1:numel(hosts)
    host = hosts{index};
    if isscalar(hosts) || listens(host, port)
        return
    end
end
host = hosts{1};
end

function accepted = listens(host, port)
ANSWER_MS = int32(300);
probe = javaObject('java.net.Socket');
try
    probe.connect(javaObject('java.net.InetSocketAddress', host, int32(port)), ANSWER_MS);
    accepted = true;
catch
    accepted = false;
end
probe.close();
end
