//! The TOML file: its sections, and the line of each setting.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::de::{DeTable, DeValue};

use crate::chain::StepName;
use crate::input::{Problem, text};
use crate::{edge, net, number, ops, store};

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct File {
    pub state_dir: Option<PathBuf>,
    pub listen: Vec<net::ListenSettings>,
    pub edge: edge::Settings,
    pub cluster: edge::ClusterSettings,
    pub dns: net::dns::Settings,
    pub store: store::Settings,
    pub admin: Option<ops::AdminSettings>,
    pub http: Option<ops::HttpSettings>,
    pub api: Option<ops::ApiSettings>,
    pub log: ops::LogSettings,
    pub records: Option<ops::RecordsSettings>,
    pub hep: Option<ops::HepSettings>,

    pub numbers: number::Settings,
    pub fetch: crate::fetch::Settings,
    pub certificates: crate::cert::Settings,
    pub verify: crate::stir::settings::Verify,
    pub sign: crate::stir::settings::Sign,
    pub rcd: crate::stir::settings::Rcd,
    pub vvp: crate::vvp::Settings,

    pub screen: crate::redress::settings::Screen,
    pub redress: Option<crate::redress::settings::Redress>,
    pub announce: crate::redress::settings::Announce,

    pub peer: BTreeMap<String, edge::PeerSettings>,

    pub route: Vec<edge::RouteSettings>,
}

impl File {
    /// `dir` is where the file is.
    pub fn state_dir(&self, dir: &Path) -> PathBuf {
        dir.join(self.state_dir.as_deref().unwrap_or(Path::new("state")))
    }

    /// Any other file serves only `explain`.
    pub fn is_runnable(&self) -> bool {
        !self.listen.is_empty() || self.api.is_some()
    }

    /// Whether any route has this step.
    pub fn uses(&self, step: StepName) -> bool {
        self.route.iter().any(|route| route.chain.contains(&step))
    }
}

/// A file as it was read, kept to say where its settings are.
#[derive(Debug)]
pub struct Source {
    pub path: PathBuf,
    pub file: File,
    text: String,
}

impl Source {
    pub fn read(path: &Path) -> Result<Self, Problem> {
        let bytes = text::read_bytes(path)?;
        let mut text = text::decode(&bytes).into_owned();
        if !text.contains('\n') {
            text = text.replace('\r', "\n");
        }
        if text.trim().is_empty() {
            let remedy = "restore it, or start from `callgate init DIR`";
            return Err(Problem::new("the file is empty", remedy).in_file(path));
        }
        let source = Self::parse(path, text)?;
        // A name in here is signed, or read out to callers. It is not quoted: it may be a password.
        let is_guessed = text::is_guessed(&bytes);
        // Under a byte-order mark, what is not Unicode was replaced.
        let is_garbled =
            |words: &str| words.contains('\u{fffd}') || is_guessed && text::is_garbled(words);
        let root = DeTable::parse(&source.text).ok();
        match root.and_then(|root| text_at(&DeValue::Table(root.into_inner()), 0, &is_garbled)) {
            Some(offset) => {
                let problem =
                    Problem::new(format!("this value {}", text::GARBLED), "save the file as UTF-8");
                Err(problem.in_file(path).on_line(line_at(&source.text, offset)))
            }
            None => Ok(source),
        }
    }

    /// `path` is where the text would be, which relative paths start from.
    pub fn parse(path: &Path, text: String) -> Result<Self, Problem> {
        match toml::from_str(&text) {
            Ok(file) => Ok(Self { path: path.to_owned(), file, text }),
            Err(error) => Err(syntax_problem(&error, &text).in_file(path)),
        }
    }

    pub fn dir(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    pub fn state_dir(&self) -> PathBuf {
        self.file.state_dir(self.dir())
    }

    /// Gives a problem the file and line of its setting, unless it lies in a line of another file.
    pub fn locate(&self, mut problem: Problem) -> Problem {
        if problem.file.is_some() && (problem.line.is_some() || problem.setting.is_none()) {
            return problem;
        }
        if let Some(other) = problem.file.replace(self.path.clone()).filter(|f| *f != self.path) {
            problem.message = format!("{}: {}", other.display(), problem.message);
        }
        let offset = problem.setting.as_deref().and_then(|setting| self.offset(setting));
        problem.line = offset.map(|offset| line_at(&self.text, offset));
        problem
    }

    /// Where the longest part of a dotted key that the file has is written.
    fn offset(&self, setting: &str) -> Option<usize> {
        let root = DeValue::Table(DeTable::parse(&self.text).ok()?.into_inner());
        let (mut value, mut offset, mut rest) = (&root, None, setting);
        loop {
            // A quoted key, such as a peer's name, may hold dots.
            let starts = |key: &str| {
                rest.strip_prefix(key).is_some_and(|tail| tail.is_empty() || tail.starts_with('.'))
            };
            let child = match value {
                DeValue::Table(table) => table
                    .iter()
                    .filter(|(key, _)| starts(key.get_ref()))
                    .map(|(key, child)| (key.get_ref().len(), key.span().start, child))
                    .max_by_key(|(length, ..)| *length),
                DeValue::Array(items) => rest.split('.').next().and_then(|index| {
                    let child = items.get(index.parse::<usize>().ok()?)?;
                    Some((index.len(), child.span().start, child))
                }),
                _ => None,
            };
            let Some((length, start, child)) = child else { return offset };
            (value, offset) = (child.get_ref(), Some(start));
            rest = rest.get(length + 1..).unwrap_or_default();
        }
    }
}

/// Where a text that `fits` is written, in a value that itself begins at `offset`.
fn text_at(value: &DeValue<'_>, offset: usize, fits: &dyn Fn(&str) -> bool) -> Option<usize> {
    let within =
        |child: &toml::Spanned<DeValue<'_>>| text_at(child.get_ref(), child.span().start, fits);
    match value {
        DeValue::String(words) => fits(words).then_some(offset),
        DeValue::Array(items) => items.iter().find_map(within),
        DeValue::Table(table) => table.values().find_map(within),
        _ => None,
    }
}

fn line_at(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
}

fn syntax_problem(error: &toml::de::Error, text: &str) -> Problem {
    let line = error.span().map(|span| line_at(text, span.start));
    let written = line.and_then(|line| text.lines().nth(line - 1)).unwrap_or_default();
    let key = written.split('=').next().unwrap_or_default();
    let secret =
        ["password", "token", "secret", "redis", "sentinels"].iter().any(|word| key.contains(word));
    let message = match error.message() {
        // The parser's words would repeat the value.
        message if secret && message.starts_with("invalid") => "this value must be text in quotes",
        message => message,
    };
    let remedy = if written.contains(['“', '”', '‘', '’', '\u{a0}']) {
        "retype the line with plain quotes (\") and spaces; a word processor has changed them"
    } else if message.starts_with("unknown") {
        "correct the spelling, or move the line to its section; docs/settings lists every setting"
    } else if message.starts_with("missing field") {
        "add that setting to this section"
    } else if message.starts_with("duplicate") {
        "keep one of the two; only [[listen]], [[route]] and other double-bracket sections repeat"
    } else if message.contains("socket address") {
        "write an IP address and a port: \"192.0.2.1:5060\" or \"[2001:db8::1]:5060\""
    } else if message.contains("map, expected a sequence") {
        "write this section's name in double brackets, as in [[listen]]"
    } else if written.contains('\\') {
        "write a path with / or in single quotes"
    } else {
        "write text in quotes, lists in [brackets], and numbers, true and false bare"
    };
    Problem { line, ..Problem::new(text::printable(message), remedy) }
}
