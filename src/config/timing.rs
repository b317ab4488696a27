//! `[timing]`: the period and the delays.

use std::time::Duration;

use crate::acquire::{self, Source};
use crate::input::Section;
use crate::protection::Timing;

pub fn period(section: &Section<'_>) -> Duration {
    section.millis_in("period_ms", 2.0..=1000.0).unwrap_or(Duration::from_millis(50))
}

pub fn read(section: &Section<'_>, period: Duration, sources: &[Source]) -> Timing {
    let delay = |key, default| {
        section.millis_in(key, 0.0..=10_000.0).unwrap_or(Duration::from_millis(default))
    };
    let timing = Timing {
        period,
        voltage_delay: delay("voltage_delay_ms", 100),
        current_delay: delay("current_delay_ms", 150),
        temperature_delay: delay("temperature_delay_ms", 400),
        sum_delay: delay("sum_delay_ms", 250),
        relay_delay: delay("relay_delay_ms", 200),
        lost_after: delay("lost_after_ms", 210),
        start_wait: section
            .millis_in("start_wait_ms", 0.0..=60_000.0)
            .unwrap_or(Duration::from_secs(2)),
    };
    let needed = timing.period + acquire::scan_time(sources);
    if timing.lost_after <= needed {
        let remedy =
            format!("set lost_after_ms above {}, or shorten period_ms", needed.as_millis() + 1);
        section.refuse(
            "lost_after_ms",
            "readings would be lost between one scan and the next",
            remedy,
        );
    }
    timing
}
