//! A refusal, before any work, of a run that would not fit in memory.

use std::sync::Mutex;

use crn_model::{Error, ErrorKind, Result};

/// Smaller needs are not worth a call to the system.
const NEGLIGIBLE: f64 = 3e7;

/// The bytes that runs in progress count on. Some of them may not have been taken yet.
static RESERVED: Mutex<f64> = Mutex::new(0.0);

/// Memory that a run counts on until this is dropped.
#[derive(Debug)]
pub struct Reservation(f64);

impl Reservation {
    /// Checks that the system grants `bytes` beside what other runs count on. `what` needs them, and is plural.
    pub fn new(bytes: f64, what: &dyn Fn() -> String, help: &str) -> Result<Self> {
        if bytes < NEGLIGIBLE {
            return Ok(Self(0.0));
        }
        let bytes = bytes.ceil();
        let Ok(mut reserved) = RESERVED.lock() else { return Ok(Self(0.0)) };
        if is_granted(bytes + *reserved) {
            *reserved += bytes;
            return Ok(Self(bytes));
        }
        let granted = (1..).map(|k| bytes * 0.95f64.powi(k)).find(|&less| less < 1e6 || is_granted(less + *reserved));
        let (needed, limit) = (bytes / 1e9, granted.unwrap_or(0.0) / 1e9);
        let message = format!("{} need about {needed:.1} GB of memory, and the limit here is {limit:.1} GB", what());
        let threads = if *reserved > 0.0 { ", or fewer threads, since other cells run at the same time" } else { "" };
        Err(Error::new(ErrorKind::Limit, message).with_help(format!("{help}{threads}")))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if let Some(Ok(mut reserved)) = (self.0 > 0.0).then(|| RESERVED.lock()) {
            *reserved -= self.0;
        }
    }
}

/// The pages are never touched, so this costs the same for any size.
fn is_granted(bytes: f64) -> bool {
    let mut probe = Vec::<u8>::new();
    let granted = probe.try_reserve_exact(bytes as usize).is_ok();
    std::hint::black_box(&probe);
    granted
}
