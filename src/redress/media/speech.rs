//! Speech from espeak-ng, which is run with no shell and reads its words from a pipe.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use tokio::sync::Semaphore;

use super::wav;
use crate::fetch::{Cache, Error, Loaded};

/// About seventy announcements of 30 s.
const CACHE_BYTES: u64 = 32 << 20;
const KEEP_FOR: Duration = Duration::from_secs(365 * 86_400);
const MAX_PROCESSES: usize = 2;
const MAX_OUTPUT_BYTES: u64 = 8 << 20;
/// For one synthesis, its wait for a turn included.
const TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Debug, Clone)]
pub struct Speaker {
    program: PathBuf,
    voice: String,
    limit: Duration,
    cache: Cache<Arc<[i16]>>,
    turns: Arc<Semaphore>,
}

impl Speaker {
    /// None unless `program` is a file: on the PATH if it is a bare name, or else from `dir`.
    pub fn find(program: &Path, dir: &Path, voice: &str, limit: Duration) -> Option<Self> {
        let places = match program.components().count() {
            0 => Vec::new(),
            1 => std::env::split_paths(&std::env::var_os("PATH")?).collect(),
            _ => vec![dir.to_owned()],
        };
        Some(Self {
            program: places.iter().map(|place| place.join(program)).find(|path| path.is_file())?,
            voice: voice.to_owned(),
            limit,
            cache: Cache::new(CACHE_BYTES),
            turns: Arc::new(Semaphore::new(MAX_PROCESSES)),
        })
    }

    /// Whether the program runs and has the voice. It blocks.
    pub fn try_voice(&self) -> Result<(), String> {
        let mut command = std::process::Command::new(&self.program);
        match command.args(["-q", "-v", &self.voice, "1"]).stdin(Stdio::null()).output() {
            Ok(output) if output.status.success() => Ok(()),
            Ok(output) => Err(String::from_utf8_lossy(output.stderr.trim_ascii()).into_owned()),
            Err(error) => Err(error.to_string()),
        }
    }

    /// The program runs once for a text, however many calls wait for it.
    pub async fn say(
        &self,
        text: &str,
        now: Timestamp,
        deadline: Instant,
    ) -> Result<Arc<[i16]>, String> {
        let load = || {
            // espeak-ng takes what stands in double brackets for phonemes.
            let (speaker, text) = (self.clone(), text.replace(['[', ']'], " "));
            async move {
                let sound = tokio::time::timeout(TIMEOUT, speaker.synthesize(&text)).await;
                let sound = sound.map_err(|_| Error::Timeout)?.map_err(Error::Content)?;
                let bytes = size_of_val(&*sound);
                Ok(Loaded::new(sound, bytes, KEEP_FOR))
            }
        };
        self.cache.get(text, now, deadline, load).await.map_err(|error| match error {
            Error::Content(why) => format!("{} failed: {why}", self.program.display()),
            _ => format!("{} did not finish in time", self.program.display()),
        })
    }

    async fn synthesize(&self, text: &str) -> Result<Arc<[i16]>, String> {
        let _turn = self.turns.acquire().await;
        let output = self.run(text).await.map_err(|error| error.to_string())?;
        let limit = self.limit;
        let sound = tokio::task::spawn_blocking(move || wav::read(output, limit)).await;
        Ok(sound.map_err(|error| error.to_string())??.into())
    }

    async fn run(&self, text: &str) -> std::io::Result<Vec<u8>> {
        let mut child = Command::new(&self.program)
            .args(["--stdin", "--stdout", "-b", "1", "-s", "150", "-v", &self.voice])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .kill_on_drop(true)
            .spawn()?;
        let (mut input, output) =
            child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        input.write_all(format!("{text}\n").as_bytes()).await?;
        drop(input);
        let mut sound = Vec::new();
        output.take(MAX_OUTPUT_BYTES).read_to_end(&mut sound).await?;
        Ok(sound)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn texts_wait_for_their_turn_and_the_sounds_stay_within_the_size() {
        let (dir, limit) = (Path::new(""), Duration::from_secs(30));
        let speaker = Speaker::find("espeak-ng".as_ref(), dir, "en", limit).unwrap();
        let say = |wait| speaker.say("a", Timestamp::now(), Instant::now() + wait);
        let others = speaker.turns.try_acquire_many(MAX_PROCESSES as u32).unwrap();
        assert!(say(Duration::from_millis(500)).await.unwrap_err().contains("in time"));
        drop(others);
        let sound = say(TIMEOUT).await.unwrap();

        for text in 0..40 {
            let long = Loaded::new(sound.clone(), 1 << 20, KEEP_FOR);
            speaker.cache.insert(&text.to_string(), long, Timestamp::now());
        }
        assert!((CACHE_BYTES / 2..=CACHE_BYTES).contains(&speaker.cache.stats().bytes));
    }
}
