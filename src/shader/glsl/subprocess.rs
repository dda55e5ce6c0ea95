//! Runs a compiler in a child process, so that its crash on a malformed shader cannot end the game.
//!
//! Forking is the reason for the `unsafe` code here.

use std::{
    io::{Read, Write},
    os::unix::net::UnixStream,
    panic::{AssertUnwindSafe, catch_unwind},
    time::Duration,
};

/// A compile that takes longer than this is taken to hang.
const TIMEOUT: Duration = Duration::from_secs(120);

/// SPIR-V, or a compiler's log.
type Output = Result<Vec<u32>, String>;

/// Returns `None` if `compile` crashed or hung. Where the system allows no child, it runs here.
///
/// The child has none of the other threads, so `compile` may take no lock that one of them could
/// hold, except the allocator's, which the system hands over in a usable state.
pub(super) fn run(compile: impl FnOnce() -> Output) -> Option<Output> {
    let Ok((mut ours, mut theirs)) = UnixStream::pair() else { return Some(compile()) };
    // SAFETY: the child only computes, writes to its socket, and ends with no clean-up.
    let child = unsafe { libc::fork() };
    if child < 0 {
        return Some(compile());
    }
    if child == 0 {
        for signal in [libc::SIGSEGV, libc::SIGABRT, libc::SIGBUS, libc::SIGILL, libc::SIGTRAP] {
            // SAFETY: the handler is safe in any signal. It keeps the game's crash reporter quiet.
            unsafe { libc::signal(signal, exit_child as *const () as libc::sighandler_t) };
        }
        if let Ok(output) = catch_unwind(AssertUnwindSafe(compile)) {
            let (is_spirv, body) = match &output {
                Ok(words) => (true, bytemuck::cast_slice(words)),
                Err(log) => (false, log.as_bytes()),
            };
            let header = [u64::from(is_spirv), body.len() as u64];
            let _ = theirs.write_all(&[bytemuck::bytes_of(&header), body].concat());
        }
        exit_child(0);
    }
    drop(theirs);
    let output = receive(&mut ours);
    // SAFETY: the child has not been waited for, so the id is still its own.
    unsafe {
        if output.as_ref().is_err_and(|error| error.kind() != std::io::ErrorKind::UnexpectedEof) {
            libc::kill(child, libc::SIGKILL);
        }
        libc::waitpid(child, std::ptr::null_mut(), 0);
    }
    output.ok()
}

extern "C" fn exit_child(status: libc::c_int) -> ! {
    // SAFETY: it runs no handler and flushes no buffer, which belong to the parent.
    unsafe { libc::_exit(status) }
}

fn receive(socket: &mut UnixStream) -> std::io::Result<Output> {
    socket.set_read_timeout(Some(TIMEOUT))?;
    let mut header = [0_u64; 2];
    socket.read_exact(bytemuck::bytes_of_mut(&mut header))?;
    let mut body = vec![0; header[1] as usize];
    socket.read_exact(&mut body)?;
    Ok(match header[0] {
        0 => Err(String::from_utf8_lossy(&body).into()),
        _ => Ok(bytemuck::pod_collect_to_vec(&body)),
    })
}
