//! The table of recent calls.

use serde::Deserialize;

use super::Recent;
use super::page::Page;
use super::recent::CALLS_PER_SECOND;
use super::row::Row;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Filter {
    pub q: String,
    trouble: bool,
}

pub fn render(page: &mut Page, recent: &Recent, filter: &Filter, most: usize) {
    let (ends, query) = (recent.ends(), filter.q.trim());
    let wanted = |row: &Row<'_>| (row.trouble || !filter.trouble) && row.matches(query);
    let rows: Vec<_> = ends.iter().map(Row::of).filter(wanted).collect();
    match (query, filter.trouble) {
        ("", false) => html!(page, "<section><h2>Recent calls</h2>"),
        ("", true) => html!(page, "<section><h2>Calls that failed or were blocked</h2>"),
        _ => html!(page, "<section><h2>Calls that match “<bdi>{}</bdi>”</h2>", query),
    }
    if !rows.is_empty() {
        html!(page, r#"<div class="scroll"><table class="calls"><tr><th>Time<th>Caller<th>Called"#);
        html!(page, "<th>Route<th>Answer<th>Verdict<th>Why");
        rows.iter().take(most).for_each(|row| line(page, row));
        html!(page, "</table></div>");
    }
    let (shown, kept) = (rows.len().min(most), ends.len());
    html!(page, r#"<p class="faint">Showing {} of the {} calls in memory."#, shown, kept);
    if let Some(oldest) = ends.last() {
        html!(page, " The oldest began at {}.", oldest.started().strftime("%F %T"));
    }
    if recent.skipped() > 0 {
        let (rate, skipped) = (CALLS_PER_SECOND, recent.skipped());
        html!(page, " Above {} calls a second only a sample is kept: {} were not.", rate, skipped);
    }
    html!(page, "</p></section>");
}

fn line(page: &mut Page, row: &Row<'_>) {
    let key = format_args!("{:016x}", row.key);
    html!(page, r#"<tr><td><a href="/calls/{}">{}</a>"#, key, row.at.strftime("%T"));
    for party in [&row.calling, &row.called] {
        html!(page, r#"<td class="party"><bdi>{}</bdi>"#, party);
    }
    html!(page, "<td>{} → {}<td>{}<td>", row.from, row.to, row.status_text());
    row.badges(page);
    let why = row.causes().first().map(|cause| format!("{}: {}", cause.name, brief(&cause.detail)));
    html!(page, r#"<td class="why"><bdi>{}</bdi>"#, why.unwrap_or_default());
}

/// Cuts KERI's identifiers, which would push the words out of the column.
fn brief(detail: &str) -> String {
    const IDENTIFIER_BYTES: usize = 44;
    let ends_word = |c: char| !c.is_ascii_alphanumeric() && !matches!(c, '-' | '_');
    let words = detail.split_inclusive(ends_word);
    let cut = words.map(|word| match word.trim_end_matches(ends_word).len() {
        IDENTIFIER_BYTES => format!("{}…{}", &word[..6], &word[IDENTIFIER_BYTES..]),
        _ => word.to_owned(),
    });
    cut.collect()
}
