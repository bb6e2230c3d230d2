//! The manual lists the settings and steps that the parser accepts, and no others.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use callgate::config::Source;

use crate::{files, root};

/// The keys of the table that `text` ends in, as the parser names them when it meets a wrong one.
fn keys_of(text: &str) -> Option<Vec<String>> {
    let problem = Source::parse(Path::new("x"), format!("{text}\nwrong-key = 1")).err()?;
    let expected = problem.message.strip_prefix("unknown field `wrong-key`")?;
    Some(expected.split('`').skip(1).step_by(2).map(str::to_owned).collect())
}

fn collect(text: &str, path: &str, keys: Vec<String>, found: &mut BTreeSet<String>) {
    for key in keys {
        let name = format!("{path}{key}");
        let shapes = [
            (format!("[{name}]"), "."),
            (format!("[[{name}]]"), "."),
            (format!("[{name}.NAME]"), ".NAME."),
        ];
        let table = shapes.into_iter().find_map(|(heading, joint)| {
            let text = format!("{text}\n{heading}");
            Some((keys_of(&text)?, text, joint))
        });
        match table {
            Some((keys, text, joint)) => collect(&text, &format!("{name}{joint}"), keys, found),
            None => drop(found.insert(name)),
        }
    }
}

fn documented() -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for page in files("docs/settings", ".md") {
        let mut section = String::new();
        for line in fs::read_to_string(page).unwrap().lines() {
            let quoted = line.split('`').nth(1).map(|name| name.trim_matches(['[', ']']));
            if line.starts_with('#') {
                section = quoted.map_or(String::new(), |name| format!("{name}."));
            } else if line.starts_with("| `") {
                found.extend(quoted.map(|key| format!("{section}{key}")));
            }
        }
    }
    found
}

#[test]
fn every_setting_is_on_a_page_and_every_listed_one_exists() {
    let mut accepted = BTreeSet::new();
    collect("", "", keys_of("").unwrap(), &mut accepted);
    assert!(accepted.contains("peer.NAME.redirect.status") && accepted.contains("route.chain"));
    let documented = documented();
    let missing: Vec<_> = accepted.difference(&documented).collect();
    let unknown: Vec<_> = documented.difference(&accepted).collect();
    assert!(
        missing.is_empty() && unknown.is_empty(),
        "undocumented: {missing:?}\nnot settings: {unknown:?}"
    );
}

#[test]
fn every_step_is_in_the_table_of_the_chain() {
    let problem = Source::parse(Path::new("x"), "[[route]]\nchain = ['x']".into()).unwrap_err();
    let expected = problem.message.strip_prefix("unknown variant `x`").unwrap();
    let accepted: BTreeSet<_> = expected.split('`').skip(1).step_by(2).collect();
    let page = fs::read_to_string(root().join("docs/deploying.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with("The chain")).unwrap();
    let rows = section.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
    assert_eq!(rows.collect::<BTreeSet<_>>(), accepted);
}
