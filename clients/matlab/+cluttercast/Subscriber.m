classdef Subscriber < handle
    % SUBSCRIBER  Reads a Cluttercast stream over ZeroMQ.
    %
    %   subscriber = cluttercast.Subscriber('tcp://127.0.0.1:5555');
    %   frame = subscriber.read();    % frame.iq is pulses x cells; frame is [] at the end of the stream
    %   subscriber.close();
    %
    %   Options, as name-value pairs:
    %     Timeout     seconds that read waits before it raises cluttercast:timeout; Inf
    %     QueueBytes  bound on frames that wait to be read; 64 MiB. Two always fit
    %     FrameBytes  the size of a frame, to turn that bound into ZeroMQ's count; 1 MiB
    %     Jar         JeroMQ's jar, unless it is Debian's or on the Java path already
    %
    %   See also cluttercast.decodeFrame.

    properties (SetAccess = private)
        % Frames delivered, missed (the stream's tail included), repeated and malformed, and restarts.
        Counts = struct('frames', 0, 'missed', 0, 'repeated', 0, 'malformed', 0, 'restarts', 0)
        Manifest = ''   % The latest manifest, as JSON text.
        Ending = ''     % Why the stream ended: 'complete', 'stopped' or 'failed'.
    end

    properties (Access = private)
        link = []
        timeout
        stream = ''
        next = 0
    end

    methods
        function self = Subscriber(url, varargin)
            if nargin < 1
                url = 'tcp://127.0.0.1:5555';
            end
            url = char(url);
            address = regexp(url, '^tcp://(?<name>[^\s/@*]+):(?<port>\d+)$', 'names', 'once');
            port = str2double({address.port});
            if ~isscalar(port) || ~(port > 0 && port < 65536)
                error('cluttercast:address', 'the address must be like tcp://127.0.0.1:5555');
            end
            positive = @(value) isnumeric(value) && isscalar(value) && value > 0;
            parser = inputParser();
            parser.FunctionName = 'cluttercast.Subscriber';
            parser.addParameter('Timeout', Inf, positive);
            parser.addParameter('QueueBytes', 2^26, positive);
            parser.addParameter('FrameBytes', 2^20, positive);
            parser.addParameter('Jar', '/usr/share/java/jeromq.jar');
            parser.parse(varargin{:});
            options = parser.Results;
            self.timeout = options.Timeout;
            queued = min(max(floor(options.QueueBytes / options.FrameBytes), 2), 2^16);
            self.link = cluttercast.internal.Link(address.name, port, queued, char(options.Jar));
        end

        function frame = read(self)
            % READ  The next frame, or [] at the end of the stream.
            %
            %   frame.missed counts the frames lost just before it, and frame.restarted marks the first frame
            %   of another run. A malformed message is counted and skipped, with a warning. If the source
            %   failed, the end raises cluttercast:failed. After cluttercast:timeout you can read again.
            frame = [];
            started = tic();
            while isempty(frame) && ~isempty(self.link)
                if toc(started) > self.timeout
                    error('cluttercast:timeout', 'no frame came in time');
                end
                [parts, isSpare] = self.link.receive();
                try
                    frame = self.interpret(parts, isSpare);
                catch problem
                    self.refuse(problem);
                end
            end
            if strcmp(self.Ending, 'failed')
                error('cluttercast:failed', 'the source failed');
            end
        end

        function close(self)
            % CLOSE  Leave the stream. A source that blocks waits for this subscriber until then.
            if ~isempty(self.link)
                self.link.close();
                self.link = [];
            end
        end

        function delete(self)
            self.close();
        end
    end

    methods (Access = private)
        function frame = interpret(self, parts, isSpare)
            frame = [];
            if isempty(parts)
                return
            end
            topic = char(parts{1}');
            if numel(parts) ~= 3
                if any(strcmp(topic, {'clutter/frame', 'clutter/end'}))
                    error('cluttercast:malformed', 'the message has %d parts, not 3', numel(parts));
                end
            elseif strcmp(topic, 'clutter/frame')
                frame = self.admit(cluttercast.decodeFrame(parts{2}, parts{3}));
            elseif strcmp(topic, 'clutter/end')
                self.admitEnd(cluttercast.internal.decodeEnd(parts{2}), isSpare);
            elseif strcmp(topic, 'clutter/manifest') && ~isempty(parts{3}) && numel(parts{3}) <= 2^24
                try
                    self.Manifest = native2unicode(parts{3}', 'UTF-8');
                catch
                    % Not UTF-8, so not a manifest. The frames are still good.
                end
            end
        end

        function frame = admit(self, frame)
            joined = ~isempty(self.stream);
            known = strcmp(frame.stream, self.stream);
            want = known * self.next;
            if frame.seq < want
                self.count('repeated', 1);
                frame = [];
                return
            end
            frame.missed = joined * (frame.seq - want);
            frame.restarted = joined && ~known;
            self.stream = frame.stream;
            self.next = frame.seq + 1;
            self.count('frames', 1);
            self.count('missed', frame.missed);
            self.count('restarts', frame.restarted);
        end

        function admitEnd(self, ending, isSpare)
            if strcmp(ending.stream, self.stream)
                self.count('missed', max(0, ending.frames - self.next));
            elseif ~isempty(self.stream)
                if isSpare
                    return  % An earlier run's.
                end
                self.count('restarts', 1);
                self.count('missed', ending.frames);
            end
            self.Ending = ending.reason;
            self.close();
        end

        function refuse(self, problem)
            if ~strcmp(problem.identifier, 'cluttercast:malformed')
                rethrow(problem);
            end
            self.count('malformed', 1);
            total = self.Counts.malformed;
            if bitand(total, total - 1) == 0  % The 1st, 2nd, 4th and so on, lest a flood fill the screen.
                warning('cluttercast:malformed', 'refused a message: %s (%d so far)', problem.message, total);
            end
        end

        function count(self, name, more)
            self.Counts.(name) = self.Counts.(name) + more;
        end
    end
end
