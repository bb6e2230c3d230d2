//! The log: one line for each `tracing` event, on standard error, written by a thread of its own.

mod line;
mod mask;

use std::io;
use std::panic::PanicHookInfo;
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Metadata, Subscriber, span};

use super::settings::{LogLevel, LogSettings};
use super::spool::{Destination, Spool, Tally, write_lines};

const WAITING_BYTES: usize = 4 << 20;

static SETTINGS: LazyLock<ArcSwap<LogSettings>> = LazyLock::new(ArcSwap::default);
static SPOOL: OnceLock<Spool> = OnceLock::new();
pub(super) static TALLY: LazyLock<Arc<Tally>> = LazyLock::new(Arc::default);

/// Dropping it writes the lines that are still waiting.
#[must_use]
pub struct Log(());

/// Starts this process's log, with the default settings until [`configure`] gives others.
pub fn start() -> Log {
    match Spool::start("log", WAITING_BYTES, TALLY.clone(), io::stderr()) {
        Ok(spool) => {
            SPOOL.get_or_init(|| spool);
            let _ = tracing::subscriber::set_global_default(Events(write));
            std::panic::set_hook(Box::new(report_panic));
        }
        Err(error) => eprintln!("the log cannot start: {error}"),
    }
    Log(())
}

/// The default hook would block a SIP thread on standard error. Words that were formatted are left
/// out, since they may quote the message or the key in hand.
fn report_panic(panic: &PanicHookInfo<'_>) {
    let place = panic.location().map(ToString::to_string);
    let words = panic.payload().downcast_ref::<&str>().copied();
    tracing::error!(place, words, "a fault in callgate; please report it");
}

pub fn configure(settings: LogSettings) {
    SETTINGS.store(Arc::new(settings));
    tracing::callsite::rebuild_interest_cache();
}

impl Drop for Log {
    fn drop(&mut self) {
        SPOOL.get().map(|spool| spool.flush(Duration::from_secs(2)));
    }
}

impl Destination for io::Stderr {
    fn deliver(&mut self, lines: &mut Vec<u8>, tally: &Tally) -> io::Result<()> {
        write_lines(self, lines, tally)
    }
}

fn write(event: &Event<'_>) {
    if let Some(spool) = SPOOL.get() {
        spool.push(&[&line::format(event, **SETTINGS.load(), Timestamp::now())]);
    }
}

/// Hands on each event that the level admits. It follows no spans.
struct Events<F>(F);

impl<F: Fn(&Event<'_>) + 'static> Subscriber for Events<F> {
    /// `tracing` remembers the answer for each place in the code, until [`configure`].
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        let most = match SETTINGS.load().level {
            LogLevel::Error => LevelFilter::ERROR,
            LogLevel::Warn => LevelFilter::WARN,
            LogLevel::Info => LevelFilter::INFO,
            LogLevel::Debug => LevelFilter::DEBUG,
        };
        // What a library says may hold secrets, and as often as a stranger likes.
        metadata.is_event()
            && *metadata.level() <= most
            && metadata.target().starts_with("callgate")
    }

    fn event(&self, event: &Event<'_>) {
        self.0(event);
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}
