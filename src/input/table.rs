//! Tables as spreadsheets and billing systems save them.
//!
//! Each row has a key, which is a telephone number or the like. A row is handed over or refused;
//! only blank rows, comments, headers and the titles above the first row are passed by.

mod layout;

use std::path::Path;

use csv::StringRecord;

use super::{Problem, text};
use layout::Layout;

/// A column's name, then the other names that a header may give it; all in lower case.
pub type Column = &'static [&'static str];

/// What a table should hold.
pub struct Shape<'a> {
    /// The key's column, then the optional ones, in the order of a file that has no header.
    pub columns: &'a [Column],
    /// Whether a cell could be nothing but a key. A row number or a date is not.
    pub is_key: &'a dyn Fn(&str) -> bool,
}

pub struct Row<'a> {
    record: &'a StringRecord,
    layout: &'a Layout,
    columns: &'a [Column],
    pub line: usize,
}

impl Row<'_> {
    pub fn key(&self) -> &str {
        without_comment(self.cell(0))
    }

    /// The trimmed cell in the column of that name, unless it is empty or there is no such column.
    pub fn get(&self, name: &str) -> Option<&str> {
        let column = self.columns.iter().position(|names| names[0] == name)?;
        // A comment after the key runs to the end of the line.
        let is_comment =
            self.key() != self.cell(0) && self.layout.places[column] > self.layout.places[0];
        Some(self.cell(column)).filter(|cell| !cell.is_empty() && !is_comment)
    }

    fn cell(&self, column: usize) -> &str {
        self.layout.places[column].and_then(|place| self.record.get(place)).map_or("", trim)
    }
}

impl Shape<'_> {
    /// Hands each row of a file to `take`, and adds the file and the line to any problem.
    pub fn read(
        &self,
        path: &Path,
        take: impl FnMut(&Row<'_>) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        self.parse(&text::read_bytes(path)?, take).map_err(|problem| problem.in_file(path))
    }

    pub fn parse(
        &self,
        bytes: &[u8],
        mut take: impl FnMut(&Row<'_>) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
            return Err(Problem::new("is a workbook or an archive", "save the sheet as CSV"));
        }
        let mut text = text::decode(bytes);
        if !text.contains('\n') {
            text = text.replace('\r', "\n").into();
        }
        let Some(layout) = Layout::find(&text, self)? else { return Ok(()) };
        let mut records = Records::new(&text, layout.delimiter);
        while let Some(line) = records.next().map(|(line, _)| line) {
            let row = Row { record: &records.record, layout: &layout, columns: self.columns, line };
            let checked = self.check_quotes(&row, records.written()).and_then(|()| {
                if self.holds_no_entry(&row) {
                    return Ok(());
                }
                if line < layout.first_line {
                    return self.check_title(&row);
                }
                self.check_cells(&row).and_then(|()| take(&row))
            });
            checked.map_err(|problem| problem.on_line(line))?;
        }
        Ok(())
    }

    fn holds_no_entry(&self, row: &Row<'_>) -> bool {
        let Some(first) = first_cell(row.record) else { return true };
        if is_commented_out(row.record) {
            // "#1 Plumbing" and the ticket "#4711" are cells before a key, and comment nothing out.
            return !(first[1..].starts_with(char::is_numeric) && (self.is_key)(row.key()));
        }
        // Files that were joined repeat their header.
        row.key().contains(char::is_alphabetic)
            && layout::names(self.columns[0], row.key())
            && !row.record.iter().any(|cell| (self.is_key)(trim(cell)))
    }

    /// A row above the first entry may be one too: ruined, or of a file that was joined on.
    fn check_title(&self, row: &Row<'_>) -> Result<(), Problem> {
        let has_no_header = row.layout.width.is_none();
        let is_entry =
            (self.is_key)(row.key()) || has_no_header && layout::resembles_key(row.key());
        if is_entry && !is_comment(row.key()) {
            let key_name = self.columns[0][0];
            return Err(Problem::new(
                format!(
                    "{} is where a {key_name} belongs, in what seems a title",
                    quote(row.key())
                ),
                "put a header above every entry, and begin a title's line with #",
            ));
        }
        Ok(())
    }

    /// A quote that is never closed would swallow the rows after it.
    fn check_quotes(&self, row: &Row<'_>, written: &[u8]) -> Result<(), Problem> {
        let delimiter = char::from(row.layout.delimiter);
        let inner_lines = row.record.as_slice().split(['\n', '\r']).skip(1);
        // The next row's first quote closes the cell, and its second stays in it as text.
        let in_cells = row.record.iter().flat_map(|cell| cell.split(['\n', '\r']).skip(1));
        let closing_lines = in_cells.filter(|line| line.ends_with('"'));
        // In a cell that is closed, a few digits are a postcode or a year.
        let is_open = memchr::memchr_iter(b'"', written).count() % 2 == 1;
        let is_row = |line: &&str| {
            let mut cells = line.split(delimiter).map(trim);
            // Such a quote may itself have decided where the keys' column is.
            let is_anywhere = is_open || row.line < row.layout.first_line;
            if is_anywhere && cells.clone().any(self.is_key) {
                return true;
            }
            let key = cells.nth(row.layout.key_place());
            let is_short_code =
                |key: &str| is_open && key.len() > 2 && key.bytes().all(|b| b.is_ascii_digit());
            key.map(without_comment).is_some_and(|key| (self.is_key)(key) || is_short_code(key))
        };
        match inner_lines.chain(closing_lines).find(is_row) {
            Some(line) => Err(Problem::new(
                format!("a quoted cell runs on over the row {}", quote(line)),
                "close the quote, or take the line break out of the cell",
            )),
            None => Ok(()),
        }
    }

    fn check_cells(&self, row: &Row<'_>) -> Result<(), Problem> {
        let key_name = self.columns[0][0];
        if row.key().is_empty() {
            let first = quote(first_cell(row.record).unwrap_or_default());
            let remedy = format!("fill in its {key_name}, or begin the line with #");
            return Err(Problem::new(format!("the row with {first} has no {key_name}"), remedy));
        }
        // The digits of several rows would be joined into one key.
        if row.key().contains(['\n', '\r']) {
            return Err(Problem::new(
                format!("the {key_name} {} runs on over several lines", quote(row.key())),
                "close the quote, or take the line break out of the cell",
            ));
        }
        if row.record.len() == 1 || row.key() != row.cell(0) {
            return Ok(());
        }
        let cells = row.record.iter().map(trim).enumerate();
        let mut others = cells.filter(|(place, cell)| {
            *place != row.layout.key_place() && !cell.is_empty() && !is_comment(cell)
        });
        let stray = others.find(|(place, cell)| match row.layout.width {
            Some(width) => *place >= width,
            // A second key, or the rest of one that a decimal comma has split.
            None => {
                (self.is_key)(cell)
                    || cell.starts_with(char::is_numeric) && !(self.is_key)(row.key())
            }
        });
        let Some((_, cell)) = stray else { return Ok(()) };
        Err(Problem::new(
            format!("{} after {} is in no known column", quote(cell), quote(row.key())),
            format!(
                "write one {key_name} to a line, name each column in a header, and put a cell \
                 that contains {:?} in quotes",
                char::from(row.layout.delimiter)
            ),
        ))
    }
}

/// A text's records, each with the line on which it begins.
struct Records<'a> {
    text: &'a [u8],
    reader: csv::Reader<&'a [u8]>,
    record: StringRecord,
    /// An offset, and its line.
    counted: (usize, usize),
}

impl<'a> Records<'a> {
    fn new(text: &'a str, delimiter: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true);
        let text = text.as_bytes();
        Self {
            text,
            reader: builder.from_reader(text),
            record: StringRecord::new(),
            counted: (0, 1),
        }
    }

    fn next(&mut self) -> Option<(usize, &StringRecord)> {
        let after_last = self.reader.position().byte() as usize;
        let read = self.reader.read_record(&mut self.record);
        if !read.expect("UTF-8 in memory, with rows of any width, cannot fail") {
            return None;
        }
        // The reader's own count is off by the blank lines and the half of a CRLF that it skips.
        let skipped = self.text[after_last..].iter().take_while(|byte| b"\r\n".contains(byte));
        let (start, (offset, line)) = (after_last + skipped.count(), self.counted);
        self.counted =
            (start, line + memchr::memchr_iter(b'\n', &self.text[offset..start]).count());
        Some((self.counted.1, &self.record))
    }

    /// The last record, as the text has it.
    fn written(&self) -> &[u8] {
        self.text.get(self.counted.0..self.reader.position().byte() as usize).unwrap_or_default()
    }
}

/// Also drops the byte-order mark of a joined file, and the end-of-file mark of DOS.
fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a'))
}

fn first_cell(record: &StringRecord) -> Option<&str> {
    record.iter().map(trim).find(|cell| !cell.is_empty())
}

fn is_comment(cell: &str) -> bool {
    cell.starts_with("//") || cell.starts_with('#') && !is_spreadsheet_error(cell)
}

/// `########` beside other cells is a value that did not fit its column. Alone, it is a ruled line.
fn is_commented_out(record: &StringRecord) -> bool {
    let mut cells = record.iter().map(trim).filter(|cell| !cell.is_empty());
    let (first, second) = (cells.next().unwrap_or_default(), cells.next());
    let did_not_fit = first.len() > 3 && first.bytes().all(|byte| byte == b'#') && second.is_some();
    is_comment(first) && !did_not_fit
}

/// `#NAME?`, `#N/A` and the like. A spreadsheet writes them in its own language: `#WERT!`, `#NV`.
pub fn is_spreadsheet_error(cell: &str) -> bool {
    let Some(word) = cell.strip_prefix('#') else { return false };
    let is_in_capitals = word.contains(char::is_uppercase)
        && !word.contains(|c: char| c.is_lowercase() || c.is_whitespace());
    is_in_capitals && word.ends_with(['!', '?']) || ["N/A", "N/B", "N/D", "NV"].contains(&word)
}

/// `2026-01-02`, `2/1/26` or `02.01.2026`, perhaps with a time of day.
pub fn is_date(cell: &str) -> bool {
    let (day, time) = cell.split_once([' ', 'T']).unwrap_or((cell, ""));
    let is_time = time.contains(':') && time.bytes().filter(u8::is_ascii_digit).count() < 10;
    let mut parts = day.split(['-', '.', '/']).map(|part| (part.len(), part.parse().unwrap_or(0)));
    let parts: [Option<(usize, u16)>; 4] = std::array::from_fn(|_| parts.next());
    let is_day = matches!(
        parts,
        [Some((4, 1970..2100)), Some((..=2, 1..=12)), Some((..=2, 1..=31)), None]
            | [Some((..=2, 1..=31)), Some((..=2, 1..=31)), Some((2, _) | (4, 1970..2100)), None]
    );
    is_day
        && day.bytes().all(|byte| byte.is_ascii_digit() || b"-./".contains(&byte))
        && (time.is_empty() || is_time)
}

fn without_comment(key: &str) -> &str {
    match key.split_once('#') {
        Some((before, _)) if before.ends_with(char::is_whitespace) => before.trim_end(),
        _ => key,
    }
}

fn quote(cell: &str) -> String {
    format!("\"{}\"", text::printable(&trim(cell).chars().take(60).collect::<String>()))
}

#[cfg(test)]
mod tests {
    use super::*;

    const BRANDS: &[Column] = &[&["number", "phone"], &["name"], &["reason"]];

    fn rows(columns: &[Column], file: impl AsRef<[u8]>) -> Result<Vec<String>, Problem> {
        let is_key = |cell: &str| cell.starts_with("+1") && cell[1..].parse::<u64>().is_ok();
        let mut rows = Vec::new();
        Shape { columns, is_key: &is_key }.parse(file.as_ref(), |row| {
            rows.push(format!("{}={}", row.key(), row.get("name").unwrap_or("-")));
            Ok(())
        })?;
        Ok(rows)
    }

    #[test]
    fn every_saved_form_gives_the_same_rows() {
        let clean = "number,name\n+11,\"Café, Inc\"\n+12,\n";
        let wide: Vec<u8> = "\u{feff}number\tname\r\n+11\tCafé, Inc\r\n+12\t\r\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        let forms: &[&[u8]] = &[
            clean.as_bytes(),
            &wide,
            b"number;name\r\n+11;Caf\xe9, Inc\r\n+12\r\n\x1a",
            "number|name\r+11|Café, Inc\r+12|".as_bytes(),
            "\u{feff}sep=;\nnumber;name\n+11;Café, Inc\n+12;".as_bytes(),
            "Brands, 2026\nExported;2026-01-02\n\n NAME ;Id;Phone\nCafé, Inc;7;+11\n;;\n;8;+12"
                .as_bytes(),
            "# ours\n+11,\"Café, Inc\"\n\n// +13,Gone\n+12 # new, from today\n".as_bytes(),
            "# Phone,,\n+11,\"Café, Inc\",\n+12,,\n".as_bytes(),
            "number,name\n# phone\n+11,\"Café, Inc\"\n+12\n".as_bytes(),
            "Our brands\n+11;Café, Inc\n+12".as_bytes(),
            "#,number,name,note\n#1,+11,\"Café, Inc\",\"two\nlines\"\n#2,+12,,\n".as_bytes(),
            "number,name\n+11,\"Café, Inc\"\n\u{feff}number,name\n+12,,,\n".as_bytes(),
            ",number,name\n,+11,\"Café, Inc\"\n,+12\n".as_bytes(),
        ];
        for form in forms {
            let shown = String::from_utf8_lossy(form);
            assert_eq!(rows(BRANDS, form).expect(&shown), ["+11=Café, Inc", "+12=-"], "{shown}");
        }
    }

    #[test]
    fn a_list_with_no_header_finds_its_column() {
        for file in ["1,+11,spam\n2,+12,spam", "Id;Rufnummer\n1;+11\n2;+12", "+11\n+12\nnumber"] {
            assert_eq!(rows(&BRANDS[..1], file).unwrap(), ["+11=-", "+12=-"], "{file}");
        }
    }

    #[test]
    fn a_damaged_first_entry_is_not_taken_for_a_title() {
        for first in ["+1202555O101", "1.2E+10", "#NAME?", "Bob 202-555-0101"] {
            assert_eq!(rows(BRANDS, format!("{first}\n+12")).unwrap()[0], format!("{first}=-"));
        }
    }

    #[test]
    fn what_would_lose_an_entry_is_refused_on_its_line() {
        for (file, line, fault) in [
            ("number,name\r\n\r\n+11,A\r\n,B\r\n", 4, "\"B\" has no number"),
            ("number,name\n+11,\"A\n+12,B\n+13,C\n", 2, "runs on over the row \"+12,B\""),
            ("number,name\n+11,Café, Inc\n", 2, "\"Inc\" after \"+11\""),
            ("number\n1,20256E+10\n", 2, "\"20256E+10\" after \"1\""),
            ("+11\n1,20256E+10\n", 2, "\"20256E+10\" after \"1\""),
            ("+11,+12\n", 1, "\"+12\" after \"+11\""),
            ("number,Number\n+11,+12\n", 1, "two columns"),
            ("Nummer,Grund,Name\n+11,A,B\n", 1, "no column is named \"number\""),
            ("hello\nworld\n", 1, "no column is named \"number\""),
        ] {
            let problem = rows(BRANDS, file).unwrap_err();
            assert!(problem.message.contains(fault), "{file}: {problem}");
            assert_eq!(problem.line, Some(line), "{file}");
        }
        assert!(rows(BRANDS, b"PK\x03\x04").unwrap_err().remedy.contains("CSV"));
    }

    #[test]
    fn an_empty_table_has_no_rows() {
        for file in ["", "\n\n", "# nothing yet\n", "number,name\n"] {
            assert_eq!(rows(BRANDS, file), Ok(vec![]));
        }
    }

    #[test]
    fn a_header_is_looked_for_only_below_so_many_titles() {
        let file = |titles| "Report\n".repeat(titles) + "number,name\n+11,A\n";
        assert_eq!(rows(BRANDS, file(49)).unwrap(), ["+11=A"]);
        assert!(rows(BRANDS, file(50)).unwrap_err().message.contains("no column is named"));
    }
}
