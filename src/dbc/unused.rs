//! Blanks the statements that packing does not need. Tools write comments, labels and attributes in more
//! ways than `can-dbc` takes, such as over several lines.

use super::Flaw;

const UNUSED: [&str; 14] = [
    "CM_",
    "VAL_",
    "VAL_TABLE_",
    "BA_",
    "BA_DEF_",
    "BA_DEF_DEF_",
    "BA_REL_",
    "BA_DEF_REL_",
    "BA_DEF_DEF_REL_",
    "BO_TX_BU_",
    "SIG_GROUP_",
    "SGTYPE_",
    "EV_",
    "ENVVAR_DATA_",
];
/// These change what a signal means, so they must never be lost inside a comment.
const VITAL: [&str; 2] = ["SIG_VALTYPE_", "SG_MUL_VAL_"];

/// Every line keeps its number, and the last is ended.
pub fn blank(text: &str) -> Result<String, Flaw> {
    let open_quote = |line| Flaw {
        line,
        what: "a quote is left open".into(),
        remedy: "close it, and write any quote inside the text as \\\"",
    };
    // The line on which the statement that is being blanked began.
    let (mut kept, mut began, mut quoted) = (String::new(), None, false);
    for (number, mut line) in (1..).zip(text.lines()) {
        let mut words = line.split_whitespace();
        let first = words.next().unwrap_or_default();
        if quoted && VITAL.contains(&first) {
            return Err(open_quote(began));
        }
        if !quoted && first.ends_with('_') {
            // Alone on its line, it is an entry in the list under NS_.
            began = (UNUSED.contains(&first) && words.next().is_some()).then_some(number);
        }
        if began.is_some() {
            let rest = after_statement(line, &mut quoted);
            (line, began) = rest.map_or(("", began), |rest| (rest, None));
        }
        kept += line;
        kept += "\n";
    }
    if quoted { Err(open_quote(began)) } else { Ok(kept) }
}

/// What follows the first semicolon outside quotes, if the line has one.
fn after_statement<'a>(line: &'a str, quoted: &mut bool) -> Option<&'a str> {
    let mut previous = ' ';
    for (at, character) in line.char_indices() {
        match character {
            '"' if previous != '\\' => *quoted = !*quoted,
            ';' if !*quoted => return line.get(at + 1..),
            _ => {}
        }
        previous = character;
    }
    None
}
