classdef Link < handle
    % Brings messages from ZeroMQ through JeroMQ, the Java library that MATLAB and Octave can both call.

    properties (Access = private)
        name
        port
        host = ''  % The address of that name that is in use.
        queued
        jar
        context = []
        main = []
        % A full queue can lose the end of the stream. This socket gets a spare copy, which is used once the
        % main one is drained and the monitor has shown it disconnected.
        ends = []
        monitor = []
        connected = false
        spare = {}
        quietWaits = 0
    end

    methods
        function self = Link(name, port, queued, jar)
            [self.name, self.port, self.queued, self.jar] = deal(name, port, queued, jar);
            try
                self.open(cluttercast.internal.findHost(name, port));
            catch problem
                self.close();
                if strcmp(problem.identifier, 'cluttercast:jeromq')
                    rethrow(problem);
                end
                error('cluttercast:address', 'cannot connect to %s:%d: %s', name, port, problem.message);
            end
        end

        function [parts, isSpare] = receive(self)
            % The parts of one message, as uint8. Gives up after 0.1 s, so that Ctrl-C gets through.
            isSpare = false;
            parts = take(self.main, true);
            if ~isempty(parts)
                self.quietWaits = 0;
                return
            end
            self.quietWaits = self.quietWaits + 1;
            % The last messages can trail the news of a disconnection, so one whole wait must follow it.
            drained = ~self.connected;
            hadSpare = ~isempty(self.spare);
            % The two events alternate, and their layout differs between versions of JeroMQ.
            while ~isempty(take(self.monitor, false))
                self.connected = ~self.connected;
                drained = false;
            end
            latest = take(self.ends, false);
            while ~isempty(latest)
                self.spare = latest;
                latest = take(self.ends, false);
            end
            if drained && hadSpare
                [parts, self.spare, isSpare] = deal(self.spare, {}, true);
            elseif mod(self.quietWaits, 10) == 0
                if self.connected
                    self.nudge();
                elseif drained
                    self.followName();
                end
            end
        end

        function close(self)
            if isempty(self.context)
                return
            end
            self.context.close();
            self.context = [];
        end
    end

    methods (Access = private)
        function open(self, host)
            SUB = int32(2);
            PAIR = int32(0);
            CONNECTED_OR_DISCONNECTED = int32(1 + 512);
            self.context = cluttercast.internal.makeContext(self.jar);
            self.context.setLinger(int32(0));
            self.main = self.context.createSocket(SUB);
            self.ends = self.context.createSocket(SUB);
            self.monitor = self.context.createSocket(PAIR);
            self.main.setReceiveTimeOut(int32(100));
            self.main.monitor('inproc://monitor', CONNECTED_OR_DISCONNECTED);
            self.monitor.connect('inproc://monitor');
            self.host = host;
            url = sprintf('tcp://%s:%d', host, self.port);
            join(self.main, url, 'clutter/', self.queued);
            join(self.ends, url, 'clutter/end', self.queued);
        end

        function followName(self)
            try
                found = cluttercast.internal.findHost(self.name, self.port);
            catch
                return  % The name service is down for now.
            end
            if ~strcmp(found, self.host)
                self.close();
                self.open(found);
            end
        end

        function nudge(self)
            % A machine that lost power says nothing, and JeroMQ leaves TCP's keep-alive at the system's two
            % hours. Whatever is sent to it fails sooner, and JeroMQ then connects again.
            for socket = {self.main, self.ends}
                socket{1}.subscribe(int8('keep-alive'));
                socket{1}.unsubscribe(int8('keep-alive'));
            end
        end
    end
end

function join(socket, url, topic, queued)
socket.setRcvHWM(int32(queued));
socket.setTCPKeepAlive(int32(1));
socket.setIPv4Only(~any(url == '['));
socket.subscribe(int8(topic));
socket.connect(url);
end

function parts = take(socket, wait)
parts = {};
bytes = socket.recv(int32(~wait));
if isempty(bytes)
    return
end
parts = {typecast(bytes(:), 'uint8')};
while socket.hasReceiveMore()
    bytes = socket.recv(int32(0));
    parts{end + 1} = typecast(int8(bytes(:)), 'uint8'); %#ok<AGROW>
end
end
