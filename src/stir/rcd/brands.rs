//! The `[rcd] brands` file: what each of our callers' numbers is signed with.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use jiff::Timestamp;

use super::{
    Assets, Card, MAX_INLINE_BYTES, MAX_TEXT_BYTES, RichData, compose, is_https, is_inline_image,
    jcard,
};
use crate::input::table::is_spreadsheet_error;
use crate::input::table::{Column, Row};
use crate::input::{Problem, text};
use crate::jose::json;
use crate::number::{Entry, Number, NumberMap, Plan};
use crate::stir::Occasion;

const COLUMNS: [Column; 5] = [
    &["name", "brand", "brand name", "display name", "caller name", "cnam", "nam"],
    &["reason", "call reason", "crn"],
    &["icon", "logo", "icon url", "logo url", "icn"],
    &["jcard", "card", "jcard url", "jcl"],
    &["apn", "display number"],
];
const REFRESH_PAUSE: Duration = Duration::from_secs(15);
const FETCH_TIME: Duration = Duration::from_secs(30);
const FETCHES_AT_ONCE: usize = 8;

pub struct Brands {
    by_number: NumberMap<Arc<RichData>>,
    /// One brand for each different icon and card that has to be fetched.
    linked: Vec<Arc<RichData>>,
    /// Every asset has been asked for once.
    warm: AtomicBool,
    missing: AtomicU64,
}

impl Brands {
    pub fn load(path: &Path, plan: &Plan) -> Result<Self, Problem> {
        let dir = path.parent().unwrap_or(Path::new(""));
        let mut known: HashMap<Vec<String>, Arc<RichData>> = HashMap::new();
        let mut linked = HashMap::new();
        let is_guessed = text::is_guessed(&text::read_bytes(path)?);
        let by_number = NumberMap::load(path, plan, &COLUMNS, |row| {
            if is_guessed {
                check_guess(row)?;
            }
            let cells = COLUMNS.map(|names| row.get(names[0]).unwrap_or_default().to_owned());
            if let Some(brand) = known.get(&cells[..]) {
                return Ok(brand.clone());
            }
            let brand = Arc::new(brand(row, dir, plan)?);
            if brand.icon.is_some() || brand.card.is_some() {
                linked.entry(cells[2..4].to_vec()).or_insert_with(|| brand.clone());
            }
            known.insert(cells.into(), brand.clone());
            Ok(brand)
        })?;
        let linked = linked.into_values().collect();
        Ok(Self { by_number, linked, warm: AtomicBool::new(false), missing: AtomicU64::new(0) })
    }

    /// An empty brand is a row that takes its numbers out of a wider entry.
    pub fn get(&self, number: &Number) -> Option<&Arc<RichData>> {
        self.by_number.get(number)
    }

    pub fn is_empty(&self) -> bool {
        self.by_number.is_empty()
    }

    /// Once true, an asset that is not in the cache is not worth a call's wait.
    pub fn is_warm(&self) -> bool {
        self.warm.load(Ordering::Relaxed)
    }

    /// How many icons, cards and linked files could not be had at the last attempt.
    pub fn missing(&self) -> u64 {
        self.missing.load(Ordering::Relaxed)
    }

    /// Keeps every asset's digest in the cache, ahead of the calls that need it. Never ends.
    pub async fn keep_warm(&self, assets: &Assets) {
        loop {
            let mut missing = Vec::new();
            for batch in self.linked.chunks(FETCHES_AT_ONCE) {
                let deadline = Instant::now() + FETCH_TIME;
                let occasion =
                    Occasion { peer: "", now: Timestamp::now(), deadline, thorough: false };
                let results =
                    join_all(batch.iter().map(|brand| compose(brand, assets, occasion))).await;
                for (brand, (_, dropped)) in batch.iter().zip(results) {
                    missing.extend(dropped.into_iter().map(|item| (brand, item)));
                }
                tokio::task::yield_now().await;
            }
            self.warm.store(true, Ordering::Relaxed);
            let count = missing.len() as u64;
            if self.missing.swap(count, Ordering::Relaxed) != count {
                for (brand, item) in missing.iter().take(20) {
                    let name = text::printable(brand.name.as_deref().unwrap_or_default());
                    tracing::warn!(
                        "the brand \"{name}\" is signed without {}: {}",
                        item.item,
                        item.why
                    );
                }
            }
            tokio::time::sleep(REFRESH_PAUSE).await;
        }
    }
}

fn brand(row: &Row<'_>, dir: &Path, plan: &Plan) -> Result<RichData, Problem> {
    let apn = |cell: &str| match plan.entry(cell)? {
        Entry::Number(number) => Ok(number),
        _ => Err(refusal("apn", cell, "is not one number", "write the number that is to be shown")),
    };
    Ok(RichData {
        name: row.get("name").map(|cell| words("name", cell)).transpose()?,
        number: row.get("apn").map(apn).transpose()?,
        reason: row.get("reason").map(|cell| words("reason", cell)).transpose()?,
        icon: row.get("icon").map(icon).transpose()?,
        card: row.get("jcard").map(|cell| card(cell, dir)).transpose()?,
        digests: Vec::new(),
    })
}

fn words(column: &str, cell: &str) -> Result<String, Problem> {
    let refuse = |fault: &str, remedy| Err(refusal(column, cell, fault, remedy));
    // Excel's way to keep a cell as text.
    let text = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell);
    if text.len() > MAX_TEXT_BYTES {
        return refuse(&format!("is longer than {MAX_TEXT_BYTES} bytes"), "shorten it");
    }
    if is_spreadsheet_error(cell) || text.contains('\u{fffd}') {
        return refuse(
            "was ruined when the sheet was saved",
            "type it again and save as CSV UTF-8",
        );
    }
    if is_https(text) {
        return refuse("is a URL", "check the order of the columns, or name them in a header");
    }
    // A line break in a cell only wraps it, and fixed-width exports pad with NUL.
    let words: Vec<_> = text.trim_end_matches('\0').split_whitespace().collect();
    if words.iter().any(|word| word.contains(char::is_control)) {
        return refuse("has a control character", "type it again");
    }
    Ok(words.join(" "))
}

/// A file that is not Unicode was read as Windows-1252. A name that this has garbled would be
/// signed, and shown to every callee.
fn check_guess(row: &Row<'_>) -> Result<(), Problem> {
    for column in ["name", "reason", "jcard"] {
        let cell = row.get(column).unwrap_or_default();
        if text::is_garbled(cell) {
            return Err(refusal(column, cell, text::GARBLED, "save the file as CSV UTF-8"));
        }
    }
    Ok(())
}

fn icon(cell: &str) -> Result<String, Problem> {
    if is_https(cell) || is_inline_image(cell) && cell.len() <= MAX_INLINE_BYTES {
        return Ok(cell.to_owned());
    }
    let remedy = "publish the image, and write its https URL with spaces and accents escaped; \
                  a name or reason with a comma must be in quotes";
    Err(refusal("icon", cell, "is not an https URL, or a data URI of a small image", remedy))
}

fn card(cell: &str, dir: &Path) -> Result<Card, Problem> {
    const REMEDY: &str = "give an https URL, or a file that holds one jCard with version and fn";
    if is_https(cell) {
        return Ok(Card::Linked(cell.to_owned()));
    }
    let refuse = |fault: String| refusal("jcard", cell, &fault, REMEDY);
    let content = match cell.starts_with('[') {
        true => cell.to_owned(),
        false if cell.contains("://") => return Err(refuse("is not a plain https URL".into())),
        false => {
            let bytes = text::read_bytes(&dir.join(cell)).map_err(|p| refuse(p.message))?;
            let content = text::decode(&bytes).into_owned();
            if text::is_guessed(&bytes) && text::is_garbled(&content) {
                return Err(refusal("jcard", cell, text::GARBLED, "save that file as UTF-8"));
            }
            content
        }
    };
    // Only this says where the slip is.
    json::parse(content.as_bytes()).map_err(|error| refuse(format!("is not JSON: {error}")))?;
    let card =
        jcard::parse(content.as_bytes()).map_err(|why| refuse(format!("is no card: {why}")))?;
    if json::canonical(&card).len() > MAX_INLINE_BYTES {
        return Err(refuse(format!(
            "is larger than the {MAX_INLINE_BYTES} bytes of an inline card"
        )));
    }
    Ok(Card::Inline(card))
}

fn refusal(column: &str, cell: &str, fault: &str, remedy: &str) -> Problem {
    let shown: String = cell.chars().take(60).collect();
    Problem::new(format!("the {column} \"{}\" {fault}", text::printable(&shown)), remedy)
}
