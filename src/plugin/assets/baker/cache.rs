//! The bake cache on disk: one file for each [`BakeKey`].
//!
//! An entry is a keyed hash of its content, and then that content: a `.pmesh` or an atlas. So neither a
//! damaged file nor one under another's name is ever used. Entries appear by a rename and never
//! change, so processes share a folder without locks.

use crate::{bake::input::BakeKey, formats::temporary_file};
use bevy::log::warn;
use std::{
    fmt::Display,
    fs::{self, File},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
    sync::{Mutex, Once, PoisonError},
    time::{Duration, SystemTime},
};

const EXTENSION: &str = ".bake";
const TEMPORARY_PREFIX: &str = ".unfinished-bake-";
/// A temporary file of this age was left by a process that has died.
const ABANDONED_AFTER: Duration = Duration::from_secs(3600);
/// A trim frees this share of the limit, and the next is due once that has been written. So the
/// folder is listed rarely, and what other processes add is still seen.
const TRIM_SHARE: f64 = 1.0 / 16.0;

pub(super) struct DiskCache {
    folder: PathBuf,
    max_bytes: u64,
    /// How much may be written before the folder is listed again.
    bytes_until_trim: Mutex<u64>,
    warning: Once,
}

impl DiskCache {
    pub fn new(folder: PathBuf, max_bytes: u64) -> Self {
        Self {
            folder,
            max_bytes,
            bytes_until_trim: Mutex::new(0),
            warning: Once::new(),
        }
    }

    /// `None` unless the entry is there and whole, and `decode` takes it.
    pub fn load<T>(&self, key: BakeKey, decode: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        let path = self.path_of(key);
        // Reading anything but a file may never end.
        fs::metadata(&path).ok().filter(fs::Metadata::is_file)?;
        let entry = match fs::read(&path) {
            Ok(entry) => entry,
            Err(cause) if cause.kind() == ErrorKind::NotFound => return None,
            Err(cause) => return self.warn_once(&path, "cannot be read", cause),
        };
        let content = entry
            .split_first_chunk()
            .filter(|(hash, content)| blake3::keyed_hash(key.as_bytes(), content) == **hash);
        let Some(value) = content.and_then(|(_, content)| decode(content)) else {
            return self.warn_once(&path, "is not used", "it is damaged");
        };
        // The age of an entry is that of its last use. In a read-only folder it does not matter.
        let file = File::options().write(true).open(&path);
        file.and_then(|file| file.set_modified(SystemTime::now()))
            .ok();
        Some(value)
    }

    pub fn store(&self, key: BakeKey, content: &[u8]) {
        let bytes = (blake3::OUT_LEN + content.len()) as u64;
        if bytes > self.max_bytes {
            return;
        }
        let path = self.path_of(key);
        // Room is made first, which also helps on a full disk.
        self.make_room(bytes);
        let write = || -> io::Result<()> {
            fs::create_dir_all(&self.folder)?;
            let mut file = temporary_file(&self.folder, TEMPORARY_PREFIX)?;
            file.write_all(blake3::keyed_hash(key.as_bytes(), content).as_bytes())?;
            file.write_all(content)?;
            file.persist(&path)?;
            Ok(())
        };
        // The error's own text would name the temporary file.
        if let Err(cause) = write() {
            self.warn_once::<()>(&path, "cannot be written", cause.kind());
        }
    }

    fn path_of(&self, key: BakeKey) -> PathBuf {
        self.folder.join(format!("{key}{EXTENSION}"))
    }

    fn warn_once<T>(&self, path: &Path, fault: &str, cause: impl Display) -> Option<T> {
        self.warning.call_once(|| {
            let path = path.display();
            warn!(
                "{path} in the bake cache {fault}: {cause}. This only costs a bake. `PMESH_CACHE` moves the cache, or turns it off"
            );
        });
        None
    }

    fn make_room(&self, bytes: u64) {
        let until_trim = self.bytes_until_trim.lock();
        let mut until_trim = until_trim.unwrap_or_else(PoisonError::into_inner);
        if *until_trim < bytes {
            let spare = (TRIM_SHARE * self.max_bytes as f64) as u64;
            *until_trim = spare.max(bytes);
            self.trim_to(self.max_bytes - *until_trim);
        }
        *until_trim -= bytes;
    }

    /// Deletes the oldest entries. The folder may hold other files too, which are left alone.
    fn trim_to(&self, max_bytes: u64) {
        let mut entries = Vec::new();
        for file in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let name = file.file_name();
            let name = name.to_string_lossy();
            let Ok((Ok(used), bytes)) = file.metadata().map(|it| (it.modified(), it.len())) else {
                continue;
            };
            let key = name.strip_suffix(EXTENSION);
            if key.is_some_and(|key| blake3::Hash::from_hex(key).is_ok()) {
                entries.push((used, bytes, file.path()));
            } else if name.starts_with(TEMPORARY_PREFIX)
                && used.elapsed().is_ok_and(|age| age > ABANDONED_AFTER)
            {
                fs::remove_file(file.path()).ok();
            }
        }
        entries.sort_unstable();
        let mut total = 0;
        for (_, bytes, path) in entries.into_iter().rev() {
            total += bytes;
            if total > max_bytes {
                fs::remove_file(path).ok();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::terrain::HeightField;

    fn key(index: usize) -> BakeKey {
        BakeKey::of_terrain(&HeightField::new(2, 2, 1.0, vec![index as f32; 4]).unwrap())
    }

    fn load(cache: &DiskCache, index: usize) -> Option<Vec<u8>> {
        cache.load(key(index), |content| Some(content.to_vec()))
    }

    fn set_age(path: &Path, seconds: u64) {
        let file = File::options().write(true).open(path).unwrap();
        file.set_modified(SystemTime::now() - Duration::from_secs(seconds))
            .unwrap();
    }

    #[test]
    fn no_changed_cut_or_misnamed_entry_is_used() {
        let folder = tempfile::tempdir().unwrap();
        let cache = DiskCache::new(folder.path().join("new/folder"), 1000);
        cache.store(key(0), b"content");
        assert_eq!(load(&cache, 0).unwrap(), b"content");
        let entry = fs::read(cache.path_of(key(0))).unwrap();
        fs::write(cache.path_of(key(1)), &entry).unwrap();
        assert_eq!(load(&cache, 1), None);
        for index in 0..entry.len() {
            let mut changed = entry.clone();
            changed[index] ^= 1;
            for damaged in [&changed, &entry[..index]] {
                fs::write(cache.path_of(key(0)), damaged).unwrap();
                assert_eq!(load(&cache, 0), None);
            }
        }
    }

    #[test]
    fn the_limit_holds_and_the_least_recently_used_entries_go() {
        let folder = tempfile::tempdir().unwrap();
        let cache = DiskCache::new(folder.path().into(), 5000);
        let [foreign, unfinished, abandoned] =
            ["cake.bake", ".unfinished-bake-1", ".unfinished-bake-2"]
                .map(|name| folder.path().join(name));
        for (path, age) in [(&foreign, 9000), (&unfinished, 10), (&abandoned, 9000)] {
            fs::write(path, []).unwrap();
            set_age(path, age);
        }
        for index in 0..200 {
            cache.store(key(index), &[0; 68]);
            set_age(&cache.path_of(key(index)), 1000 - index as u64);
            assert!(load(&cache, 0).is_some());
            let files = fs::read_dir(folder.path()).unwrap();
            let sizes = files.map(|file| file.unwrap().metadata().unwrap().len());
            assert!(sizes.sum::<u64>() <= 5000);
        }
        let kept: Vec<_> = (1..200).filter(|&it| load(&cache, it).is_some()).collect();
        assert!(kept.len() >= 44, "{kept:?}");
        assert_eq!(kept[0], 200 - kept.len());
        assert!(foreign.exists() && unfinished.exists() && !abandoned.exists());

        cache.store(key(200), &[0; 5000]);
        assert!(load(&cache, 200).is_none() && load(&cache, 199).is_some());
    }

    #[test]
    fn caches_that_share_a_folder_only_ever_read_whole_entries() {
        let folder = tempfile::tempdir().unwrap();
        let caches = [(); 4].map(|()| DiskCache::new(folder.path().into(), 60_000));
        std::thread::scope(|scope| {
            for cache in &caches {
                scope.spawn(move || {
                    for index in (0..500).map(|step| step % 9) {
                        let content = vec![index as u8; 10_000];
                        assert!(load(cache, index).is_none_or(|found| found == content));
                        cache.store(key(index), &content);
                    }
                });
            }
        });
        assert!(caches.iter().all(|cache| !cache.warning.is_completed()));
    }
}
