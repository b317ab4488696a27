//! Units as DBC files spell them.

/// Spellings, in small letters without spaces; the unit; and how many of that unit it is.
const SPELLINGS: &[(&[&str], &str, f64)] = &[
    (&["v", "volt", "volts", "vdc"], "V", 1.0),
    (&["mv"], "V", 1e-3),
    (&["kv"], "V", 1e3),
    (&["a", "amp", "amps", "ampere", "amperes", "adc"], "A", 1.0),
    (&["ma"], "A", 1e-3),
    (&["°c", "ºc", "℃", "c", "degc", "celsius"], "°C", 1.0),
    (&["ω", "ohm", "ohms"], "Ω", 1.0),
    (&["kω", "kohm", "kohms"], "Ω", 1e3),
    (&["%", "percent", "pct"], "%", 1.0),
    (&["ah"], "Ah", 1.0),
    (&["mah"], "Ah", 1e-3),
    (&["wh"], "Wh", 1.0),
    (&["kwh"], "Wh", 1e3),
    (&["w", "watt", "watts"], "W", 1.0),
    (&["kw"], "W", 1e3),
    (&["s", "sec"], "s", 1.0),
    (&["ms"], "s", 1e-3),
];

/// Cascadia's files write the quantity first, as in "voltage:V".
fn simplify(unit: &str) -> String {
    unit.rsplit(':').next().unwrap_or(unit).replace(' ', "")
}

/// The unit that packd uses for this quantity, and how many of it `unit` is.
pub fn recognise(unit: &str) -> Option<(&'static str, f64)> {
    let unit = simplify(unit);
    let small = unit.to_lowercase();
    // Only the letter's case tells milli from mega.
    if ["mω", "mohm", "mohms"].contains(&small.as_str()) {
        return Some(("Ω", if unit.starts_with('M') { 1e6 } else { 1e-3 }));
    }
    let row = SPELLINGS.iter().find(|(spellings, ..)| spellings.contains(&small.as_str()))?;
    Some((row.1, row.2))
}

/// What a value in `from` is multiplied by to be in `to`, if both are of one quantity.
pub fn ratio(from: &str, to: &str) -> Option<f64> {
    match (recognise(from), recognise(to)) {
        (Some(from), Some(to)) => (from.0 == to.0).then(|| from.1 / to.1),
        _ => simplify(from).eq_ignore_ascii_case(&simplify(to)).then_some(1.0),
    }
}
