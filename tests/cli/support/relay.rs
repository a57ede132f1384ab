//! A link on loopback that carries bytes to a port slowly, and back at full speed.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

/// Relays the first few connections to `target`, and returns the address to connect to.
pub fn slow_uplink(target: &str, bytes_per_second: usize) -> String {
    let (listener, target) = (TcpListener::bind("127.0.0.1:0").unwrap(), target.to_owned());
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for mut near in listener.incoming().take(20).flatten() {
            let Ok(mut far) = TcpStream::connect(&target) else { return };
            let (mut from, mut to) = (far.try_clone().unwrap(), near.try_clone().unwrap());
            thread::spawn(move || std::io::copy(&mut from, &mut to));
            thread::spawn(move || {
                let mut piece = vec![0; bytes_per_second / 20];
                while let Ok(len @ 1..) = near.read(&mut piece)
                    && far.write_all(&piece[..len]).is_ok()
                {
                    thread::sleep(Duration::from_secs_f64(len as f64 / bytes_per_second as f64));
                }
                far.shutdown(Shutdown::Both)
            });
        }
    });
    address
}
