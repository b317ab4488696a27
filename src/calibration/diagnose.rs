//! What a fit's residuals say about the chart.

use super::Curve;
use super::fit::{Fit, Model, Point};
use super::statistics::chance_of;
use super::uncertainty::{Conditions, Rounding, evident_step};

/// How often a sound chart may be doubted, by each test.
const FALSE_ALARMS: f64 = 0.005;
const MAX_STRAYS: usize = 3;
/// With fewer spare points than this, a mistyped one cannot be told from the rest.
pub const SPARE_POINTS: usize = 2;

#[derive(Clone, Debug, PartialEq)]
pub enum Finding {
    FewPoints,
    /// The point at `index` is far from the curve through the others, which gives `expected`.
    Stray {
        index: usize,
        expected: f64,
    },
    /// `model` follows the points better, and leaves `residual_sd`.
    Curved {
        model: Model,
        residual_sd: f64,
    },
    /// One column seems to be in thousandths of the other's unit.
    Thousandths {
        of_reported: bool,
    },
    SharedRounding,
}

pub fn findings(points: &[Point], fit: &Fit, conditions: &Conditions) -> Vec<Finding> {
    // No departure smaller than the last digit of either instrument means anything.
    let references = points.iter().map(|point| point.reference);
    let size = references.clone().fold(0.0, |size, value| value.abs().max(size));
    let noise = conditions.quantum(fit).max(evident_step(references)).max(size * 1e-7);

    let mut findings = Vec::from_iter((fit.freedom < SPARE_POINTS).then_some(Finding::FewPoints));
    let curved = better_model(points, fit, noise);
    // The ends of a curve stray from a line too; the account that leaves less unexplained wins.
    let strays = strays(points, fit, noise).filter(|(_, _, without)| {
        curved.as_ref().is_none_or(|curved| without.residual_sd() < curved.residual_sd())
    });
    let (curved, slope) = match strays {
        Some((strays, rest, without)) => {
            findings.extend(strays.into_iter().map(|index| Finding::Stray {
                index,
                expected: without.curve.apply(points[index].reported),
            }));
            (better_model(&rest, &without, noise), without.mean_slope())
        }
        None => (curved, fit.mean_slope()),
    };
    findings.extend(curved.and_then(|better| {
        Some(Finding::Curved { residual_sd: better.residual_sd()?, model: better.model })
    }));
    for (factor, of_reported) in [(1e3, true), (1e-3, false)] {
        if (0.9..1.1).contains(&(slope * factor)) {
            findings.push(Finding::Thousandths { of_reported });
        }
    }
    if fit.freedom >= SPARE_POINTS && conditions.rounding(points, fit) == Rounding::Shared {
        findings.push(Finding::SharedRounding);
    }
    findings
}

/// The stray points' indices, the other points, and the fit to those. Two strays can hide each
/// other, so this goes on past a suspect that proves nothing.
fn strays(points: &[Point], fit: &Fit, noise: f64) -> Option<(Vec<usize>, Vec<Point>, Fit)> {
    let (mut rest, mut indices) = (points.to_vec(), Vec::from_iter(0..points.len()));
    let (mut suspects, mut current, mut proven) = (Vec::new(), fit.clone(), None);
    while suspects.len() < MAX_STRAYS && current.freedom > SPARE_POINTS * (1 + suspects.len()) {
        let pull = |at: &usize| {
            current.residuals[*at].powi(2) / (1.0 - current.leverage(rest[*at].reported)).max(1e-20)
        };
        let (worst, _) =
            (0..rest.len()).map(|at| (at, pull(&at))).max_by(|a, b| a.1.total_cmp(&b.1))?;
        let suspect = rest.remove(worst);
        suspects.push(indices.remove(worst));
        let Ok(without) = Fit::new(&rest, &fit.model) else { break };
        let miss = suspect.reference - without.curve.apply(suspect.reported);
        let t = miss / (without.residual_sd()? * (1.0 + without.leverage(suspect.reported)).sqrt());
        if miss.abs() > 1.5 * noise
            && chance_of(t, without.freedom) * (points.len() as f64) < FALSE_ALARMS
        {
            proven = Some((suspects.clone(), rest.clone(), without.clone()));
        }
        current = without;
    }
    proven
}

/// The simplest curve that fits better than chance allows, and than which no other does.
fn better_model(points: &[Point], fit: &Fit, noise: f64) -> Option<Fit> {
    let degree = match fit.model {
        Model::Offset => 0,
        Model::Polynomial(degree) if fit.worst_residual() > noise => degree,
        _ => return None,
    };
    let improves = |simple: &Fit, rich: &Fit| {
        let gain = (simple.squared_error() - rich.squared_error()).max(0.0);
        // As if one term had done all the work, which takes more chance for each further term.
        let terms = simple.freedom.saturating_sub(rich.freedom).max(1) as f64;
        let t = rich.residual_sd().map_or(0.0, |sd| (gain / terms).sqrt() / sd);
        simple.worst_residual() > noise && chance_of(t, rich.freedom) < FALSE_ALARMS
    };
    let mut best: Option<Fit> = None;
    for degree in degree + 1..Curve::MAX_COEFFICIENTS {
        let Ok(rich) = Fit::new(points, &Model::Polynomial(degree)) else { break };
        if improves(best.as_ref().unwrap_or(fit), &rich) {
            best = Some(rich);
        }
    }
    let best = best?;
    let bent = Fit::new(points, &Model::TwoSlopes).ok();
    let is_closer =
        |bent: &Fit| bent.freedom > 0 && bent.squared_error() < best.squared_error() / 2.0;
    Some(bent.filter(is_closer).unwrap_or(best))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::calibration::fit::tests::sample;
    use crate::calibration::uncertainty::tests::{STEP, board, half_volt_steps};

    fn of_line(points: &[Point], step: f64) -> Vec<Finding> {
        let conditions = Conditions { step, ..Conditions::default() };
        findings(points, &Fit::new(points, &Model::LINE).unwrap(), &conditions)
    }

    fn stray_indices(points: &[Point]) -> Vec<usize> {
        let index = |finding| match finding {
            Finding::Stray { index, .. } => index,
            other => panic!("{other:?}"),
        };
        of_line(points, STEP).into_iter().map(index).collect()
    }

    #[test]
    fn a_slip_in_any_row_of_either_column_is_found() {
        for index in 0..11 {
            for (reported, reference) in [(10.0, 0.0), (1000.0, 0.0), (1.0, 0.045), (1.0, -0.9)] {
                let mut points = half_volt_steps(board(1.013, 0.02));
                points[index].reported *= reported;
                points[index].reference += reference;
                assert_eq!(stray_indices(&points), [index], "{reported} {reference}");
            }
        }
    }

    #[test]
    fn two_slips_do_not_hide_each_other() {
        let mut points = half_volt_steps(board(1.013, 0.02));
        points[3].reference += 0.1;
        points[7].reference -= 0.09;
        assert_eq!(stray_indices(&points), [3, 7]);
    }

    #[test]
    fn sound_boards_raise_no_alarm() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let points = half_volt_steps(board(0.98 + 0.04 * random.f64(), 0.03 * random.f64()));
            let found = of_line(&points, STEP);
            assert!(found.iter().all(|finding| *finding == Finding::SharedRounding), "{found:?}");
        }
    }

    #[test]
    fn the_right_curve_is_suggested() {
        let suggested = |truth: fn(f64) -> f64| match &of_line(&sample(0..=12, truth), 0.0)[..] {
            [Finding::Curved { model, .. }] => model.clone(),
            other => panic!("{other:?}"),
        };
        assert_eq!(suggested(|x| x + 0.01 * x * x + 0.002 * (x * 7.3).sin()), Model::Polynomial(2));
        assert_eq!(suggested(|x| x + 0.001 * (x - 6.0).powi(3)), Model::Polynomial(3));
        assert_eq!(suggested(|x| x + 0.2 * (x - 6.0).max(0.0)), Model::TwoSlopes);
    }

    #[test]
    fn thousandths_and_few_points_are_named() {
        let found = of_line(&sample([1000, 2000, 3000], |x| x / 1002.0), 0.0);
        assert_eq!(found, [Finding::FewPoints, Finding::Thousandths { of_reported: true }]);
    }

    #[test]
    fn shared_rounding_is_named_once_there_are_points_to_show_it() {
        let points = half_volt_steps(board(1.008, 0.0029));
        assert_eq!(of_line(&points, STEP), [Finding::SharedRounding]);
        assert_eq!(of_line(&points[..3], STEP), [Finding::FewPoints]);
    }

    #[test]
    fn the_meters_last_digit_is_no_slip() {
        let mut points = sample(0..=12, |x| x);
        points[5].reference = 5.01;
        assert_eq!(of_line(&points, 0.0), []);
    }
}
