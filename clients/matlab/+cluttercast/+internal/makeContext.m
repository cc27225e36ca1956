function context = makeContext(jar)
% A ZContext of the JeroMQ that is on the Java path, or else of the one in the jar.
%
% In MATLAB, javaaddpath clears the caller's variables. A class loader of our own leaves the path alone.
persistent loader loadedJar
try
    context = javaObject('org.zeromq.ZContext');
    return
catch
    % Not on the path.
end
try
    if ~strcmp(loadedJar, jar)
        urls = javaArray('java.net.URL', 1);
        urls(1) = locate(jar);
        loader = javaObject('java.net.URLClassLoader', urls);
        loadedJar = jar;
    end
    context = javaMethod('newInstance', loader.loadClass('org.zeromq.ZContext'));
catch problem
    loadedJar = '';
    error('cluttercast:jeromq', ['JeroMQ is not on the Java path, and did not load from %s; ' ...
          'give the option Jar, or put it on the path yourself (%s)'], jar, problem.message);
end
end

function url = locate(jar)
% Java knows neither ~ nor the folder that cd has moved to.
[found, about] = fileattrib(jar);
if ~found
    error('there is no such file');
end
file = javaObject('java.io.File', about.Name);
url = javaMethod('toURL', file.toURI());
end
