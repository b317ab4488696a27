//! The precharge's figures, and what this wiring of the contactors cannot see.

use std::io::{self, Write};

use crate::config::Settings;
use crate::units::Joules;

/// Gives the warnings.
pub fn report(settings: &Settings, out: &mut impl Write) -> io::Result<Vec<String>> {
    let Some((contactors, wiring)) = settings.contactors.zip(settings.relay.contactors.as_ref())
    else {
        return Ok(Vec::new());
    };
    let full = settings.rules.limits.cell_max * settings.rules.layout.cells() as f64;
    let [nominal, least, most, whole] = [
        contactors.nominal_time(),
        contactors.min_time(0.0, false),
        contactors.timeout,
        contactors.sequence_time(),
    ]
    .map(|time| time.as_secs_f64());
    let usual = Joules(contactors.capacitance.0 * full.0 * full.0 / 2.0);
    writeln!(
        out,
        "\nPrecharge to {:.0} % takes {nominal:.2} s, and is a fault under {least:.2} s or over {most:.2} s. Connecting takes about {whole:.1} s.\n  At {full:.0} it leaves {usual:.0} in the resistor, and at worst {:.0}, of {:.0} allowed.",
        contactors.threshold * 100.0,
        contactors.heat_of_try(full),
        contactors.max_heat
    )?;

    let (first, last) = (contactors.first().name(), contactors.last.name());
    let gaps = [
        (
            wiring.feedback[contactors.last as usize].is_none(),
            format!("there is no {last}_feedback_line, so if that contactor welds, the {first} one closes on an empty link before packd can know"),
        ),
        (
            !contactors.has_loop,
            "there is no loop_line, so if anything else can cut the coils' supply, the contactors close again with no precharge".into(),
        ),
        (
            contactors.threshold < 0.95,
            "the precharge ends below 95 %, which Formula Student asks for; Formula SAE asks for 90 %".into(),
        ),
    ];
    Ok(gaps.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text).collect())
}
