//! Counting Ctrl-C, without taking it from Python or Polars.
//!
//! Notebooks install their handler again for every cell, which removes any hook that was chained
//! on only once. So the hook is put back in front at the start of each piece of work.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

static COUNT: AtomicU64 = AtomicU64::new(0);

pub fn count() -> u64 {
    COUNT.load(SeqCst)
}

/// Makes sure that signals are counted, and returns the count so far.
pub fn start_counting() -> u64 {
    #[cfg(unix)]
    hook::install();
    count()
}

#[cfg(unix)]
mod hook {
    use std::sync::Mutex;
    use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

    use libc::{SA_SIGINFO, SIG_DFL, SIG_IGN, SIGINT, c_int, c_void, sigaction, siginfo_t};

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
        super::COUNT.fetch_add(1, SeqCst);
        INSIDE.store(false, SeqCst);
    }

    pub fn install() {
        static INSTALLING: Mutex<()> = Mutex::new(());
        let _guard = INSTALLING.lock();
        let own = handle as Handler as usize;
        // SAFETY: zeros are a valid `sigaction`, and `handle` does only what a handler may.
        unsafe {
            let mut action: sigaction = std::mem::zeroed();
            if sigaction(SIGINT, std::ptr::null(), &mut action) != 0
                || [own, SIG_DFL, SIG_IGN].contains(&action.sa_sigaction)
            {
                return;
            }
            NEXT.store(action.sa_sigaction, SeqCst);
            NEXT_TAKES_INFO.store(action.sa_flags & SA_SIGINFO != 0, SeqCst);
            action.sa_sigaction = own;
            action.sa_flags |= SA_SIGINFO;
            sigaction(SIGINT, &action, std::ptr::null_mut());
        }
    }
}
