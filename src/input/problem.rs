//! A fault in an operator's files: where it is, and what to do about it.

use std::fmt;
use std::path::{Path, PathBuf};

/// One thing that `callgate check` reports.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    pub message: String,
    pub remedy: String,
    pub file: Option<PathBuf>,
    pub line: Option<usize>,
    /// The dotted key that led here, such as `sign.key` or `route.2.chain`. `config` finds its line.
    pub setting: Option<String>,
}

impl Problem {
    /// A warning of a list with nothing in it.
    pub fn no_entries(file: &Path) -> Self {
        Self::new("has no entries", "if it should have some, its export has failed").in_file(file)
    }

    pub fn new(message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            remedy: remedy.into(),
            file: None,
            line: None,
            setting: None,
        }
    }

    #[must_use]
    pub fn in_file(mut self, file: &Path) -> Self {
        let secret = may_be_secret(file);
        self.file
            .get_or_insert_with(|| if secret { "(not a file's name)".into() } else { file.into() });
        self
    }

    #[must_use]
    pub fn on_line(mut self, line: usize) -> Self {
        self.line = Some(line);
        self
    }

    /// Names the setting at fault, unless a more exact one is named already.
    #[must_use]
    pub fn at(mut self, setting: impl Into<String>) -> Self {
        self.setting.get_or_insert_with(|| setting.into());
        self
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{}:{line}: ", file.display())?,
            (Some(file), None) => write!(f, "{}: ", file.display())?,
            (None, _) => {}
        }
        if let Some(setting) = &self.setting {
            write!(f, "{setting}: ")?;
        }
        write!(f, "{}\n  remedy: {}", self.message, self.remedy)
    }
}

impl std::error::Error for Problem {}

/// What stands for a file's name may be a pasted key or token, or a mistyped URL with its password.
fn may_be_secret(file: &Path) -> bool {
    let name = file.to_string_lossy();
    let is_random = |word: &str| {
        let has = |kind: fn(char) -> bool| word.contains(kind);
        word.len() >= 32
            && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+=-_".contains(&byte))
            && (has(char::is_numeric) || has(char::is_uppercase) && has(char::is_lowercase))
    };
    name.contains("-----BEGIN")
        || name.contains(":/") && name.contains(['?', '@'])
        || file.extension().is_none() && name.split(['/', '\n']).any(is_random) && !file.exists()
}
