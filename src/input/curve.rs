//! The keys that give a curve, in a calibration or in a sensor's conversion.

use super::Section;
use crate::calibration::Curve;

pub fn read_line(section: &Section<'_>) -> Option<Curve> {
    let (slope, offset) = (section.number("slope"), section.number("offset"));
    slope.or(offset).map(|_| Curve::line(slope.unwrap_or(1.0), offset.unwrap_or(0.0)))
}

pub fn read_curve(section: &Section<'_>) -> Option<Curve> {
    let polynomial = section.numbers("coefficients").filter(|terms| {
        let fits = (2..=Curve::MAX_COEFFICIENTS).contains(&terms.len());
        if !fits {
            let what = format!("has {} numbers", terms.len());
            section.refuse("coefficients", what, "give 2 to 5: A0, the constant term, up to A4");
        }
        fits
    });
    let piecewise = section.pairs("corners").filter(|corners| {
        let rises = corners.len() >= 2 && corners.array_windows().all(|[a, b]| a.0 < b.0);
        if !rises {
            let remedy = "give two or more [reported, actual] pairs, in rising order of reported";
            section.refuse("corners", "do not make a curve", remedy);
        }
        rises
    });
    let curves =
        [read_line(section), polynomial.map(Curve::Polynomial), piecewise.map(Curve::Piecewise)];
    let mut given = curves.into_iter().flatten();
    let curve = given.next();
    if given.next().is_some() {
        let remedy = "keep one of: `slope` and `offset`, `coefficients`, `corners`";
        section.refuse("", "has more than one curve", remedy);
    }
    curve
}
