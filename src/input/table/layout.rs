//! Works out a table's delimiter, header and columns from its first rows.

use csv::StringRecord;

use super::{
    Column, Records, Shape, first_cell, is_commented_out, is_date, quote, trim, without_comment,
};
use crate::input::Problem;

/// In the order of preference, where several fit equally well.
const DELIMITERS: [u8; 4] = *b",;\t|";
/// How many rows that are neither blank nor comments may come before the first entry.
const MOST_TITLES: usize = 50;

pub(super) struct Layout {
    pub delimiter: u8,
    /// Where each of the shape's columns is in a row.
    pub places: Vec<Option<usize>>,
    /// The header's number of cells, if there is a header.
    pub width: Option<usize>,
    /// Lines before this one are titles and the header.
    pub first_line: usize,
}

/// The start of a table, as one delimiter splits it.
struct Reading {
    delimiter: u8,
    titles: Vec<(usize, StringRecord)>,
    header: Option<(usize, StringRecord)>,
    first_entry: Option<(usize, StringRecord)>,
}

impl Layout {
    /// `None` for a file with nothing in it.
    pub fn find(text: &str, shape: &Shape<'_>) -> Result<Option<Self>, Problem> {
        let readings =
            DELIMITERS.iter().rev().map(|&delimiter| Reading::new(text, delimiter, shape));
        let best = readings.max_by_key(|reading| reading.fit(shape)).expect("there are delimiters");
        match (&best.header, &best.first_entry) {
            (Some((line, header)), _) => Ok(Some(Self {
                delimiter: best.delimiter,
                places: places(header, shape.columns).map_err(|problem| problem.on_line(*line))?,
                width: Some(header.len()),
                first_line: line + 1,
            })),
            (None, Some((line, entry))) => best.without_header(*line, entry, shape).map(Some),
            (None, None) => best.titles.first().map_or(Ok(None), |row| Err(no_header(row, shape))),
        }
    }

    pub fn key_place(&self) -> usize {
        self.places[0].expect("a layout is only made around a key")
    }
}

impl Reading {
    fn new(text: &str, delimiter: u8, shape: &Shape<'_>) -> Self {
        let mut reading = Self { delimiter, titles: Vec::new(), header: None, first_entry: None };
        let (mut records, mut rows) = (Records::new(text, delimiter), 0);
        while let Some((line, record)) = records.next().filter(|_| rows < MOST_TITLES) {
            let Some(first) = first_cell(record) else { continue };
            if reading.is_header(record, shape) {
                // What came before, such as a date, only resembled an entry.
                reading.header = Some((line, record.clone()));
                reading.first_entry = None;
                continue;
            }
            // "#4711" before a key is a ticket.
            let is_ticket = first.strip_prefix('#').is_some_and(|id| id.parse::<u64>().is_ok())
                && record.iter().map(trim).any(|cell| (shape.is_key)(cell));
            if is_commented_out(record) && !is_ticket || first.starts_with("sep=") {
                continue;
            }
            rows += 1;
            if reading.first_entry.is_none() {
                let is_entry = record.iter().map(trim).any(|cell| (shape.is_key)(cell))
                    || resembles_key(without_comment(first));
                if is_entry || reading.header.is_some() {
                    reading.first_entry = Some((line, record.clone()));
                } else {
                    reading.titles.push((line, record.clone()));
                }
            }
            if reading.header.is_some() || (shape.is_key)(without_comment(first)) {
                break;
            }
        }
        reading
    }

    /// An entry may have a cell such as "DID" or "phone" too, as its kind.
    fn is_header(&self, record: &StringRecord, shape: &Shape<'_>) -> bool {
        let is_name = |cell: &str| names(shape.columns[0], cell);
        let above = self.header.iter().flat_map(|(_, header)| header);
        let mut under_name = above.zip(record).filter(|(title, _)| is_name(title));
        // "# Numbers" heads a part of the list, and names no column.
        let is_remark = is_commented_out(record)
            && record.iter().filter(|cell| !trim(cell).is_empty()).count() == 1;
        // A short code, or a number that is ruined.
        let begins_with_number = first_cell(record).is_some_and(|first| {
            first.starts_with(|c: char| c == '+' || c.is_numeric()) && resembles_key(first)
        });
        record.iter().any(is_name)
            && !is_remark
            && !begins_with_number
            && !record.iter().any(|cell| (shape.is_key)(uncommented(cell)))
            && !under_name.any(|(_, cell)| !is_name(cell) && resembles_key(uncommented(cell)))
    }

    /// Higher for the delimiter that makes more sense of the file.
    fn fit(&self, shape: &Shape<'_>) -> (usize, usize, bool, usize) {
        let header = || self.header.iter().flat_map(|(_, header)| header);
        let entry = || self.first_entry.iter().flat_map(|(_, entry)| entry).map(trim);
        let known = header().filter(|cell| shape.columns.iter().any(|column| names(column, cell)));
        let has_key = entry().any(|cell| (shape.is_key)(without_comment(cell)));
        (known.count(), header().count(), has_key, entry().count())
    }

    fn without_header(
        &self,
        first_line: usize,
        entry: &StringRecord,
        shape: &Shape<'_>,
    ) -> Result<Layout, Problem> {
        let key = entry.iter().position(|cell| (shape.is_key)(without_comment(trim(cell))));
        let key = key.unwrap_or(0);
        if shape.columns.len() > 1 {
            // A header in other words, or another order: the columns cannot be told apart.
            let is_wide = |row: &&(usize, StringRecord)| {
                row.1.iter().filter(|cell| !trim(cell).is_empty()).count() > 1
            };
            if let Some(row) = self.titles.last().filter(is_wide) {
                return Err(no_header(row, shape));
            }
            if entry.iter().take(key).any(|cell| !trim(cell).is_empty()) {
                return Err(no_header(&(first_line, entry.clone()), shape));
            }
        }
        let places = (key..).take(shape.columns.len()).map(Some).collect();
        Ok(Layout { delimiter: self.delimiter, places, width: None, first_line })
    }
}

/// What a cell would be if its row were not commented out.
fn uncommented(cell: &str) -> &str {
    without_comment(trim(cell).trim_start_matches(['#', '/', ' ']))
}

/// Whether a header cell is one of a column's names, whatever its case and punctuation.
pub(super) fn names(column: &[&str], cell: &str) -> bool {
    let letters = || cell.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase());
    column.iter().any(|name| letters().eq(name.chars().filter(|c| c.is_alphanumeric())))
}

fn places(header: &StringRecord, columns: &[Column]) -> Result<Vec<Option<usize>>, Problem> {
    let place = |column: &Column| {
        let named = |known: &[&str]| -> Vec<usize> {
            (0..header.len()).filter(|&place| names(known, &header[place])).collect()
        };
        let by_own_name = named(&column[..1]);
        match if by_own_name.is_empty() { named(column) } else { by_own_name }[..] {
            [one, other, ..] => Err(Problem::new(
                format!(
                    "two columns could be the {}: {} and {}",
                    column[0],
                    quote(&header[one]),
                    quote(&header[other])
                ),
                format!("name exactly one column \"{}\"", column[0]),
            )),
            ref found => Ok(found.first().copied()),
        }
    };
    columns.iter().map(place).collect()
}

/// Whether a cell was meant as a key, so that it has to be refused and not skipped as a title.
pub(super) fn resembles_key(cell: &str) -> bool {
    let has_word = cell.split(|c: char| !c.is_alphabetic()).any(|word| word.chars().count() > 2);
    let digits = |run: &str| run.chars().filter(|c| c.is_numeric()).count();
    // A colon marks a date with its time.
    let mut runs = cell.split(|c: char| !c.is_numeric() && !" -.():".contains(c));
    cell.starts_with(['#', '*'])
        || cell.starts_with('+') && digits(cell) > 0
        || !has_word && digits(cell) > 0 && !is_date(cell)
        || runs.any(|run| digits(run) >= 10 && !run.trim_start_matches(':').contains(':'))
}

fn no_header((line, row): &(usize, StringRecord), shape: &Shape<'_>) -> Problem {
    let names: Vec<_> = shape.columns.iter().map(|column| column[0]).collect();
    let first = quote(first_cell(row).unwrap_or_default());
    Problem::new(
        format!("no column is named \"{}\" in the row with {first}", names[0]),
        format!("begin the file with a header that names its columns: {}", names.join(", ")),
    )
    .on_line(*line)
}
