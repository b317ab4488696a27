//! What can be wrong with one chip of a chain, and what to do about it.

use crate::chips::ChipError;

const REPLACE: &str = "power that board again, and replace it if that does not help";
const CABLE: &str = "check the isoSPI cable that leads to it, and its supply";

pub struct Complaint {
    what: &'static str,
    remedy: &'static str,
}

impl Complaint {
    /// `chip` counts from 0.
    pub fn of(self, chip: usize) -> ChipError {
        ChipError::InChain { chip: chip as u8 + 1, what: self.what, remedy: self.remedy }
    }
}

pub const BAD_CHECKSUM: Complaint =
    Complaint { what: "is silent or gives a bad checksum", remedy: CABLE };
pub const MISCOUNTED: Complaint =
    Complaint { what: "has missed a command or been reset, by its command counter", remedy: CABLE };
pub const NOT_CONFIGURED: Complaint =
    Complaint { what: "does not take its configuration", remedy: CABLE };
pub const NOT_CLEARED: Complaint =
    Complaint { what: "keeps old results that cannot be cleared", remedy: REPLACE };
pub const NOT_CONVERTED: Complaint =
    Complaint { what: "has missed a conversion, or been reset", remedy: CABLE };
pub const FILTERS_DISAGREE: Complaint =
    Complaint { what: "reports that its two digital filters disagree", remedy: REPLACE };
pub const FAILED_SELF_TEST: Complaint = Complaint { what: "fails its self-test", remedy: REPLACE };
pub const BAD_REFERENCE: Complaint = Complaint {
    what: "has a second reference that is not 3 V",
    remedy: "look for a short or too heavy a load on its VREF2",
};
pub const ADDRESS_LINE: Complaint = Complaint {
    what: "has a multiplexer address line that does not follow",
    remedy: "check that line's pull-up, look for a short, and compare address_gpios with the schematic",
};
pub const NO_ACKNOWLEDGE: Complaint = Complaint {
    what: "gets no acknowledge from its multiplexer",
    remedy: "check the multiplexer's supply and the pull-ups on GPIO4 and GPIO5, and compare units with its address pins",
};
