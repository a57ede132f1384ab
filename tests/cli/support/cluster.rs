//! A coordinator process, and what it says of itself.

use std::io::{Read, Write};
use std::net::TcpStream;

use ocdl_proto::{Client, Status, Tls};

use super::{Finished, Process, Scratch, eventually};

pub struct Coordinator<'a> {
    scratch: &'a Scratch,
    flags: String,
    pub process: Process,
    /// `HOST:PORT` of gRPC, and of the page.
    pub address: String,
    pub page: String,
}

impl<'a> Coordinator<'a> {
    /// Starts `ocdl coordinator` with `flags` on a free port.
    pub fn start(scratch: &'a Scratch, flags: &str) -> Self {
        Self::start_at(scratch, flags, &free_address())
    }

    pub fn start_at(scratch: &'a Scratch, flags: &str, address: &str) -> Self {
        let mut process = scratch.spawn(&format!(
            "coordinator {flags} --listen {address} --http 127.0.0.1:0 --linger 10m"
        ));
        let page = process.logs("live page on ").split_once("://").unwrap().1.to_owned();
        Self { scratch, flags: flags.into(), process, address: address.into(), page }
    }

    /// Kills it, and starts the same command again.
    pub fn restart(self) -> Self {
        self.process.kill();
        Self::start_at(self.scratch, &self.flags, &self.address)
    }

    pub fn worker(&self, flags: &str) -> Process {
        self.scratch.spawn(&format!("worker --coordinator {} --threads 1 {flags}", self.address))
    }

    pub fn status(&self) -> Status {
        let client = Client::new(&self.address, None, &Tls::default()).unwrap();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(client.status()).unwrap()
    }

    /// Waits for a status that satisfies `check`, which must come while the run is unfinished.
    #[track_caller]
    pub fn mid_run(&self, check: impl Fn(&Status) -> bool) -> Status {
        eventually("a state of the run", || {
            let status = self.status();
            assert_eq!(status.state, "training");
            check(&status).then_some(status)
        })
    }

    /// Waits until `workers` have been told that the run is over, then ends the lingering.
    #[track_caller]
    pub fn finish(mut self, workers: impl IntoIterator<Item = Process>) -> Finished {
        workers.into_iter().for_each(|worker| drop(worker.exits(0)));
        self.process.logs("done: ");
        if cfg!(windows) {
            // Only a console can ask a process to stop there.
            return Finished { stdout: String::new(), stderr: self.process.log() };
        }
        self.process.signal("TERM");
        self.process.exits(0)
    }

    /// The response to a request for `path` on the page's port.
    pub fn get(&self, path: &str, headers: &str) -> String {
        get(&self.page, path, headers)
    }
}

pub fn get(address: &str, path: &str, headers: &str) -> String {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    write!(stream, "GET {path} HTTP/1.0\r\n{headers}\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    response
}

/// A port that stays free across a restart: below those that the system hands out, and given to
/// one test only.
pub fn free_address() -> String {
    use std::sync::atomic::AtomicU32;
    use std::sync::atomic::Ordering::SeqCst;
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    eventually("a free port", || {
        let port = 10_000 + (std::process::id() % 400 * 50 + TAKEN.fetch_add(1, SeqCst)) % 20_000;
        let address = format!("127.0.0.1:{port}");
        TcpStream::connect(&address).is_err().then_some(address)
    })
}
