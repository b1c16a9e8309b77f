//! Hearing Ctrl-C, without taking it from Python or Polars.
//!
//! The hook is in front of the host's handler only while work runs. Left there, it could be saved
//! by another library that chains handlers, and the two would then call each other for ever.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};

static COUNT: AtomicU64 = AtomicU64::new(0);
static LISTENERS: Mutex<usize> = Mutex::new(0);

pub struct Listener {
    seen: u64,
}

impl Listener {
    pub fn new() -> Self {
        let mut listeners = LISTENERS.lock().unwrap_or_else(PoisonError::into_inner);
        #[cfg(unix)]
        if *listeners == 0 {
            hook::install();
        }
        *listeners += 1;
        Self { seen: COUNT.load(SeqCst) }
    }

    /// Whether a signal has come since the last call.
    pub fn heard(&mut self) -> bool {
        std::mem::replace(&mut self.seen, COUNT.load(SeqCst)) != self.seen
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let mut listeners = LISTENERS.lock().unwrap_or_else(PoisonError::into_inner);
        *listeners -= 1;
        #[cfg(unix)]
        if *listeners == 0 {
            hook::remove();
        }
    }
}

#[cfg(unix)]
mod hook {
    use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

    use libc::{SA_SIGINFO, SIG_DFL, SIG_IGN, SIGINT, c_int, c_void, sigaction, siginfo_t};

    use super::COUNT;

    type Handler = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

    /// The handler that was there before, and whether it takes all three arguments.
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    static NEXT_TAKES_INFO: AtomicBool = AtomicBool::new(false);

    extern "C" fn handle(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
        // The next handler may in turn have been chained on to this one.
        static INSIDE: AtomicBool = AtomicBool::new(false);
        if INSIDE.swap(true, SeqCst) {
            return;
        }
        let next = NEXT.load(SeqCst);
        // SAFETY: `install` stored the address of a real handler, with the signature it declared.
        unsafe {
            if NEXT_TAKES_INFO.load(SeqCst) {
                std::mem::transmute::<usize, Handler>(next)(signal, info, context);
            } else {
                std::mem::transmute::<usize, extern "C" fn(c_int)>(next)(signal);
            }
        }
        COUNT.fetch_add(1, SeqCst);
        INSIDE.store(false, SeqCst);
    }

    pub fn install() {
        let ours = handle as Handler as usize;
        // SAFETY: zeros are a valid `sigaction`, and `handle` does only what a handler may.
        unsafe {
            let mut action: sigaction = std::mem::zeroed();
            if sigaction(SIGINT, std::ptr::null(), &mut action) != 0
                || [ours, SIG_DFL, SIG_IGN].contains(&action.sa_sigaction)
            {
                return;
            }
            NEXT.store(action.sa_sigaction, SeqCst);
            NEXT_TAKES_INFO.store(action.sa_flags & SA_SIGINFO != 0, SeqCst);
            action.sa_sigaction = ours;
            action.sa_flags |= SA_SIGINFO;
            sigaction(SIGINT, &action, std::ptr::null_mut());
        }
    }

    /// Puts the host's handler back, unless the host has installed another meanwhile.
    pub fn remove() {
        // SAFETY: zeros are a valid `sigaction`, and `NEXT` is the handler that `install` found.
        unsafe {
            let mut action: sigaction = std::mem::zeroed();
            if sigaction(SIGINT, std::ptr::null(), &mut action) != 0
                || action.sa_sigaction != handle as Handler as usize
            {
                return;
            }
            action.sa_sigaction = NEXT.load(SeqCst);
            if !NEXT_TAKES_INFO.load(SeqCst) {
                action.sa_flags &= !SA_SIGINFO;
            }
            sigaction(SIGINT, &action, std::ptr::null_mut());
        }
    }
}
