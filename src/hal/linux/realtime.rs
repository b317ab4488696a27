//! Real-time priority and locked memory. The standard library has neither.
#![allow(unsafe_code)]

use std::io;

fn checked(result: libc::c_int) -> io::Result<()> {
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Puts the calling thread ahead of every ordinary one.
pub fn raise_priority(priority: i32) -> io::Result<()> {
    let parameters = libc::sched_param { sched_priority: priority };
    // SAFETY: the call only reads `parameters`, which outlives it. Process id 0 is this thread.
    checked(unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &raw const parameters) })
}

/// Keeps the program in memory, so that the code for a fault need not be read from a stalled disk.
pub fn lock_memory() -> io::Result<()> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the call only writes `limit`, which outlives it.
    checked(unsafe { libc::getrlimit(libc::RLIMIT_MEMLOCK, &raw mut limit) })?;
    // Under a finite limit, a later allocation could fail and abort the daemon.
    if limit.rlim_cur != libc::RLIM_INFINITY {
        return Err(io::Error::other("LimitMEMLOCK is not infinity"));
    }
    // SAFETY: the call takes no pointers.
    checked(unsafe { libc::mlockall(libc::MCL_CURRENT) })?;
    // SAFETY: as above. Stacks and heap are locked only as they are touched, which keeps them small.
    checked(unsafe { libc::mlockall(libc::MCL_FUTURE | libc::MCL_ONFAULT) })
}
