//! Child processes that end with the test that started them.

use std::process::{Child, Command, Stdio};

use tempfile::NamedTempFile;

use super::eventually;

pub struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

pub struct Finished {
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command
            .stdin(Stdio::null())
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap());
        Self { child: command.spawn().unwrap(), stdout, stderr }
    }

    pub fn log(&self) -> String {
        contents(&self.stderr)
    }

    /// Waits for a whole log line that holds `text`, and returns what follows it there.
    #[track_caller]
    pub fn logs(&mut self, text: &str) -> String {
        eventually(text, || {
            let (running, log) = (self.is_running(), self.log());
            let rest = log.split_once(text).and_then(|(_, rest)| rest.split_once('\n'));
            assert!(running || rest.is_some(), "exited without logging {text:?}:\n{log}");
            rest.map(|(line, _)| line.to_owned())
        })
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends signals such as `TERM`, one right after the other, to a process that must still be running.
    #[track_caller]
    pub fn signal(&mut self, names: &str) {
        assert!(self.is_running(), "exited before {names}:\n{}", self.log());
        let script = format!("for name in {names}; do kill -s $name {}; done", self.child.id());
        assert!(Command::new("/bin/sh").args(["-c", &script]).status().unwrap().success());
    }

    /// SIGKILL, with no delay.
    #[track_caller]
    pub fn kill(mut self) {
        assert!(self.is_running(), "exited before SIGKILL:\n{}", self.log());
    }

    /// Waits for it to end, and returns its exit code.
    #[track_caller]
    pub fn code(&mut self) -> i32 {
        eventually("an exit", || self.child.try_wait().unwrap()).code().expect("no signal was sent")
    }

    #[track_caller]
    pub fn exits(mut self, code: i32) -> Finished {
        let status = eventually("an exit", || self.child.try_wait().unwrap());
        assert_eq!(status.code(), Some(code), "{}", self.log());
        assert!(!self.log().contains("panicked"), "{}", self.log());
        Finished { stdout: contents(&self.stdout), stderr: self.log() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- log of process {}\n{}", self.child.id(), self.log());
        }
    }
}

fn contents(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&std::fs::read(file).unwrap()).into_owned()
}
