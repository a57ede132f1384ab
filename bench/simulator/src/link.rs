//! One direction of the coordinator's network link, which all workers share.

use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

/// Carries one message at a time, in the order in which they come.
pub struct Link {
    bits_per_second: f64,
    delay: Duration,
    free_at: Mutex<Instant>,
}

impl Link {
    pub fn new(bits_per_second: f64, delay: Duration) -> Self {
        Self { bits_per_second, delay, free_at: Mutex::new(Instant::now()) }
    }

    /// When the last of `bytes` arrives, if they are sent `now`.
    pub fn carry(&self, bytes: usize, now: Instant) -> Instant {
        let mut free_at = self.free_at.lock().expect("nothing panics under the lock");
        let takes = Duration::from_secs_f64(8.0 * bytes as f64 / self.bits_per_second);
        *free_at = now.max(*free_at) + takes;
        *free_at + self.delay
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_queue_for_the_link_but_not_for_its_delay() {
        let (link, start) = (Link::new(8.0, Duration::from_secs(10)), Instant::now());
        let arrival = |bytes, at| link.carry(bytes, start + Duration::from_secs(at)) - start;
        let arrivals = [arrival(2, 0), arrival(3, 1), arrival(1, 9)];
        assert_eq!(arrivals, [12, 15, 20].map(Duration::from_secs));
    }
}
