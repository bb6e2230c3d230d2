//! What was checked about a call, in the form that `explain` and the console show.
//!
//! Steps keep typed outcomes while a call passes, and turn them into these only when someone asks.

use std::fmt;

use serde::Serialize;

use crate::input::text::printable;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Passed,
    Failed,
    /// It could not be judged, or did not have to be.
    Unchecked,
    /// Something that was done or seen, with nothing to judge.
    Note,
}

/// One check. Its text may come from a stranger: escape it wherever it is shown.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Check {
    pub name: String,
    pub outcome: Outcome,
    /// What was compared, with both values.
    pub detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remedy: Option<String>,
    /// The checks that this one rests on: a token's checks, a chain's links, a credential's edges.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<Check>,
}

impl Check {
    pub fn new(outcome: Outcome, name: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { name: name.into(), outcome, detail: detail.into(), remedy: None, parts: Vec::new() }
    }

    pub fn passed(name: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::new(Outcome::Passed, name, detail)
    }

    pub fn failed(
        name: impl Into<String>,
        detail: impl Into<String>,
        remedy: impl Into<String>,
    ) -> Self {
        Self { remedy: Some(remedy.into()), ..Self::new(Outcome::Failed, name, detail) }
    }

    pub fn unchecked(name: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::new(Outcome::Unchecked, name, detail)
    }

    pub fn note(name: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::new(Outcome::Note, name, detail)
    }

    #[must_use]
    pub fn with_parts(mut self, parts: Vec<Check>) -> Self {
        self.parts = parts;
        self
    }

    /// At any depth: a part that passed, such as a sound dossier, may hold one that did not.
    pub fn any_part(&self, test: &impl Fn(&Self) -> bool) -> bool {
        self.parts.iter().any(|part| test(part) || part.any_part(test))
    }

    pub fn has_failed(&self) -> bool {
        self.outcome == Outcome::Failed
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, indent: usize) -> fmt::Result {
        let mark = match self.outcome {
            Outcome::Passed => "ok",
            Outcome::Failed => "FAIL",
            Outcome::Unchecked => "?",
            Outcome::Note => "-",
        };
        let (name, detail) = (printable(&self.name), printable(&self.detail));
        writeln!(f, "{:indent$}{mark:<5}{name}: {detail}", "")?;
        if let Some(remedy) = &self.remedy {
            writeln!(f, "{:indent$}     remedy: {}", "", printable(remedy))?;
        }
        self.parts.iter().try_for_each(|part| part.write(f, indent + 5))
    }
}

/// A line for the check, and indented ones for its parts, safe for a terminal.
impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, 0)
    }
}
