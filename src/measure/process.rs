//! Runs a program once, under a time limit, and keeps what it printed.

use std::fmt;
use std::io::{self, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use super::limits::{KEPT_OUTPUT, POLL};
use super::{Case, Problem};

/// How much of a line, and how many lines of stderr, a message quotes.
const QUOTED_BYTES: usize = 160;
const QUOTED_LINES: usize = 4;

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Exit(i32),
    Signal(i32),
    TimedOut(Duration),
}

impl From<ExitStatus> for End {
    fn from(status: ExitStatus) -> Self {
        #[cfg(unix)]
        if let Some(signal) = std::os::unix::process::ExitStatusExt::signal(&status) {
            return Self::Signal(signal);
        }
        Self::Exit(status.code().unwrap_or(-1))
    }
}

/// Completes a sentence whose subject is the program.
impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Exit(code) => write!(f, "exits with status {code}"),
            Self::Signal(4) => write!(f, "crashes (illegal instruction)"),
            Self::Signal(6) => write!(f, "crashes (abort)"),
            Self::Signal(8) => write!(f, "crashes (arithmetic exception)"),
            Self::Signal(11) => write!(f, "crashes (segmentation fault)"),
            Self::Signal(signal) => write!(f, "is killed by signal {signal}"),
            Self::TimedOut(limit) => write!(f, "does not finish within {} s", limit.as_secs_f64()),
        }
    }
}

/// What came out of one stream. A program may print without end, so only the start is kept; the digest covers it all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Printed {
    kept: Vec<u8>,
    digest_of_rest: u64,
    length: u64,
}

impl Printed {
    fn push(&mut self, bytes: &[u8]) {
        let (kept, rest) = bytes.split_at(bytes.len().min(KEPT_OUTPUT - self.kept.len()));
        self.length += bytes.len() as u64;
        self.kept.extend_from_slice(kept);
        for &byte in rest {
            self.digest_of_rest = (self.digest_of_rest ^ (u64::from(byte) + 1)).wrapping_mul(0x100_0000_01b3);
        }
    }

    pub fn text(&self) -> std::borrow::Cow<'_, str> {
        String::from_utf8_lossy(&self.kept)
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    /// Where two different outputs part, and what each has there.
    fn contrast(&self, other: &Self, names: [&str; 2]) -> String {
        if self.kept == other.kept {
            return format!("the outputs of {} and {} differ after the first {KEPT_OUTPUT} bytes", names[0], names[1]);
        }
        let same = self.kept.iter().zip(&other.kept).take_while(|(a, b)| a == b).count();
        let before = &self.kept[..same];
        let line_start = before.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
        let start = line_start.max(same.saturating_sub(QUOTED_BYTES / 2));
        let quote = |name: &str, printed: &Self| match printed.kept[start..].split_inclusive(|&it| it == b'\n').next() {
            Some(line) => format!("\n  {name}: \"{}\"", line[..line.len().min(QUOTED_BYTES)].escape_ascii()),
            None => format!("\n  {name}: the output has ended"),
        };
        let number = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
        format!("line {number} of stdout differs:{}{}", quote(names[0], self), quote(names[1], other))
    }
}

#[derive(Clone, Debug)]
pub struct Run {
    pub end: End,
    pub stdout: Printed,
    pub stderr: Printed,
    /// From the start of the process to its end.
    pub seconds: f64,
}

impl Run {
    /// The sum of the lines `seconds: T` on stderr, by which a program times the part of itself that matters.
    pub fn reported_seconds(&self) -> Option<f64> {
        let stderr = self.stderr.text();
        let times = stderr.lines().filter_map(|line| line.strip_prefix("seconds:")?.trim().parse::<f64>().ok());
        // A clock too coarse to tick must not cause a division by zero.
        times.filter(|time| time.is_finite() && *time >= 0.0).reduce(|a, b| a + b).map(|sum| sum.max(1e-9))
    }

    /// Whether the two runs ended alike and printed the same on stdout.
    pub fn agrees_with(&self, other: &Self) -> bool {
        self.end == other.end && self.stdout == other.stdout
    }

    /// How the two runs differ, if they do.
    pub fn contrast(&self, other: &Self, names: [&str; 2]) -> Option<String> {
        if self.end != other.end || other.sanitizer_report().is_some() && self.sanitizer_report().is_none() {
            return Some(format!("{} {}, but {} {}", names[0], self.end, names[1], other.ending()));
        }
        (self.stdout != other.stdout).then(|| self.stdout.contrast(&other.stdout, names))
    }

    /// Fails unless `again`, a later run of the same program, did what this one did.
    pub fn require_same(&self, again: &Self, name: &str, case: &Case) -> Result<(), Problem> {
        let Some(contrast) = self.contrast(again, ["one run", "another"]) else { return Ok(()) };
        Err(Problem(format!(
            "{case}, {name} does something different on each run: {contrast}\n\
             Seed random numbers, and print times and addresses on stderr."
        )))
    }

    /// The line in which a sanitizer says what it found.
    pub fn sanitizer_report(&self) -> Option<String> {
        let is_report =
            |line: &&str| line.contains(": runtime error: ") || line.starts_with("SUMMARY: AddressSanitizer");
        (self.end != End::Exit(0)).then(|| self.stderr.text().lines().find(is_report).map(str::to_owned))?
    }

    /// Completes a sentence whose subject is the program: how it ended, and its last words.
    pub fn ending(&self) -> String {
        if let Some(report) = self.sanitizer_report() {
            return format!("is stopped by a sanitizer:\n  {report}");
        }
        let stderr = self.stderr.text();
        let lines: Vec<_> = stderr.lines().filter(|line| !line.trim().is_empty()).collect();
        let quote = |line: &&str| format!("\n  {}", line.chars().take(QUOTED_BYTES).collect::<String>());
        let last: String = lines[lines.len().saturating_sub(QUOTED_LINES)..].iter().map(quote).collect();
        if last.is_empty() { self.end.to_string() } else { format!("{}, and its stderr ends:{last}", self.end) }
    }
}

/// Runs `command`, and kills it when `limit` has passed.
pub fn run(command: &mut Command, limit: Duration) -> io::Result<Run> {
    let began = Instant::now();
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    let (sender, chunks) = mpsc::sync_channel(16);
    forward(child.stdout.take(), 0, sender.clone());
    forward(child.stderr.take(), 1, sender);

    let mut streams = [Printed::default(), Printed::default()];
    let mut exited = false;
    while began.elapsed() < limit {
        match chunks.recv_timeout(POLL) {
            Ok((stream, bytes)) => streams[stream].push(&bytes),
            Err(RecvTimeoutError::Disconnected) => break,
            // A process that the program left behind holds the pipes open.
            Err(RecvTimeoutError::Timeout) if exited => break,
            Err(RecvTimeoutError::Timeout) => exited = child.try_wait()?.is_some(),
        }
    }
    let end = wait(&mut child, began, limit)?;
    let [stdout, stderr] = streams;
    Ok(Run { end, stdout, stderr, seconds: began.elapsed().as_secs_f64() })
}

fn forward(pipe: Option<impl Read + Send + 'static>, stream: usize, sender: SyncSender<(usize, Vec<u8>)>) {
    let Some(mut pipe) = pipe else { return };
    thread::spawn(move || {
        let mut buffer = [0; 1 << 16];
        loop {
            match pipe.read(&mut buffer) {
                Ok(count @ 1..) if sender.send((stream, buffer[..count].to_vec())).is_ok() => {}
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                _ => break,
            }
        }
    });
}

/// The pipes close moments before the process ends, so the first pauses are short enough not to show in its time.
fn wait(child: &mut Child, began: Instant, limit: Duration) -> io::Result<End> {
    let mut pause = Duration::from_micros(10);
    while began.elapsed() < limit {
        if let Some(status) = child.try_wait()? {
            return Ok(status.into());
        }
        thread::sleep(pause);
        pause = POLL.min(pause + pause / 4);
    }
    child.kill()?;
    child.wait()?;
    Ok(End::TimedOut(limit))
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    fn shell(script: &str, limit: f64) -> Run {
        run(Command::new("sh").args(["-c", script]), Duration::from_secs_f64(limit)).unwrap()
    }

    #[test]
    fn keeps_the_streams_apart_and_sums_reported_times() {
        let run = shell("echo 'seconds: 9'; echo 'seconds: 0.5' >&2; echo 'seconds: 0.25' >&2; exit 3", 100.0);
        assert_eq!((run.end, run.reported_seconds()), (End::Exit(3), Some(0.75)));
        assert_eq!(run.stdout.text(), "seconds: 9\n");
    }

    #[test]
    fn stops_programs_that_print_for_ever_or_close_their_streams() {
        for script in ["exec yes", "exec sleep 100 >&- 2>&-"] {
            assert!(matches!(shell(script, 0.1).end, End::TimedOut(_)), "{script}");
        }
    }

    #[test]
    fn quotes_the_first_line_that_differs() {
        let contrast = |script| shell("echo a; echo b", 100.0).contrast(&shell(script, 100.0), ["x", "y"]);
        assert_eq!(contrast("echo a; echo b; echo other >&2"), None);
        assert_eq!(contrast("echo a; printf b").unwrap(), "line 2 of stdout differs:\n  x: \"b\\n\"\n  y: \"b\"");
        assert!(contrast("echo a").unwrap().ends_with("y: the output has ended"));
        assert_eq!(contrast("exit 3").unwrap(), "x exits with status 0, but y exits with status 3");
    }

    #[test]
    fn notices_a_difference_beyond_what_is_kept() {
        let printed = |last: &[u8]| {
            let mut printed = Printed::default();
            printed.push(&vec![b'x'; KEPT_OUTPUT]);
            printed.push(last);
            printed
        };
        assert_eq!(printed(b"a"), printed(b"a"));
        assert_ne!(printed(b"a"), printed(b"b"));
        assert_ne!(printed(b""), printed(b"\0"));
    }
}
