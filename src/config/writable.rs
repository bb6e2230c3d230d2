//! Whether this user could write where the daemon will, found out without leaving anything there.

use std::fs::OpenOptions;
use std::io::{self, ErrorKind};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::Source;
use crate::input::Problem;
use crate::store;

const REMEDY: &str = "give a place that belongs to the user who runs callgate; \
                      the service can write only under /var/lib/callgate and /var/log/callgate";

impl Source {
    /// Warnings, since the daemon carries calls even if it can keep nothing.
    pub fn unwritable(&self) -> Vec<Problem> {
        let (file, dir, state_dir) = (&self.file, self.dir(), self.state_dir());
        if !file.is_runnable() {
            return Vec::new();
        }
        // One run as root leaves files that the service cannot open, in a folder that is its own.
        let state =
            [state_dir.clone(), state_dir.join(store::FILE)].map(|path| ("state_dir", path));
        let records = file.records.iter().map(|records| ("records.path", dir.join(&records.path)));
        let vcons = file.vvp.vcon_dir.iter().map(|folder| ("vvp.vcon_dir", dir.join(folder)));
        let faults = state.into_iter().chain(records).chain(vcons).filter_map(|(key, path)| {
            let error = probe(&path).err()?;
            let message = format!("this user cannot write to {}: {error}", path.display());
            Some(Problem::new(message, REMEDY).at(key))
        });
        let mut faults: Vec<_> = faults.collect();
        faults.dedup_by(|later, first| later.setting == first.setting);
        faults
    }
}

fn probe(path: &Path) -> io::Result<()> {
    let mut options = OpenOptions::new();
    options.write(true);
    match path.metadata() {
        Ok(found) if found.is_file() => options.open(path).map(drop),
        // Opening a pipe would wait for its reader.
        Ok(found) if !found.is_dir() => Ok(()),
        _ => {
            let nearest = path.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
            // A file with no name, which ends when it is closed. Not every file system has them.
            match options.custom_flags(libc::O_TMPFILE).open(nearest) {
                Err(error) if error.kind() != ErrorKind::Unsupported => Err(error),
                _ => Ok(()),
            }
        }
    }
}
