//! A full disk without root, for one folder: SQLite's `pwrite` fails with ENOSPC where a file would grow.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::{fs, io, mem, ptr};

static FULL_FOLDERS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn full_folders() -> MutexGuard<'static, Vec<PathBuf>> {
    FULL_FOLDERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The folder has room again when this is dropped.
pub struct FullDisk(PathBuf);

impl FullDisk {
    pub fn at(folder: &Path) -> io::Result<Self> {
        static INSTALLED: OnceLock<bool> = OnceLock::new();
        if !INSTALLED.get_or_init(replace_pwrite) {
            return Err(io::Error::other("this build of SQLite cannot be shown a full disk"));
        }
        let folder = fs::create_dir_all(folder).and_then(|()| folder.canonicalize())?;
        full_folders().push(folder.clone());
        Ok(Self(folder))
    }
}

impl Drop for FullDisk {
    fn drop(&mut self) {
        full_folders().retain(|folder| *folder != self.0);
    }
}

/// SQLite's offsets have 64 bits on every target.
type Pwrite = unsafe extern "C" fn(c_int, *const c_void, usize, i64) -> isize;

fn replace_pwrite() -> bool {
    // SAFETY: the default VFS is static. xSetSystemCall is SQLite's own way to inject faults: it takes
    // any function under one type, and calls it with the signature of the call that it replaces. A thread
    // that is writing meanwhile gets the old function or the new one, and both do the same for it.
    unsafe {
        let vfs = libsqlite3_sys::sqlite3_vfs_find(ptr::null());
        let Some(set) = vfs.as_ref().and_then(|vfs| vfs.xSetSystemCall) else { return false };
        let call = mem::transmute::<Pwrite, unsafe extern "C" fn()>(pwrite);
        [c"pwrite", c"pwrite64"].map(|name| set(vfs, name.as_ptr(), Some(call))).contains(&0)
    }
}

unsafe extern "C" fn pwrite(file: c_int, bytes: *const c_void, count: usize, at: i64) -> isize {
    let refused = needs_room(file, at.unsigned_abs() + count as u64);
    // SAFETY: errno is this thread's own, and the arguments are those that SQLite meant for this call.
    unsafe {
        if refused {
            *libc::__errno_location() = libc::ENOSPC;
            return -1;
        }
        libc::pwrite64(file, bytes, count, at)
    }
}

/// Whether a write that ends at `end` makes a file in a full folder longer.
fn needs_room(file: c_int, end: u64) -> bool {
    if full_folders().is_empty() {
        return false;
    }
    let link = format!("/proc/self/fd/{file}");
    let is_full = |path: PathBuf| full_folders().iter().any(|folder| path.starts_with(folder));
    fs::read_link(&link).is_ok_and(is_full) && fs::metadata(&link).is_ok_and(|it| end > it.len())
}
