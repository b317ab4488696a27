//! Warnings that have no fault to go with them. They never open the relay.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoticeKind {
    Storage,
    Can,
    BusErrors,
    ReloadRefused,
    SensorLost,
    Balancing,
    ChargeCount,
    Contactors,
    WeakCell,
    HighResistance,
    Charger,
    Lcd,
    SensorLeftOut,
    PackCapacity,
    CellModel,
    CellImbalance,
    LimitIgnored,
}

/// Kind, name and code. The codes follow those of the faults among the warning bits on CAN.
pub const NOTICES: &[(NoticeKind, &str, u8)] = &[
    (NoticeKind::Storage, "storage", 32),
    (NoticeKind::Can, "can", 33),
    (NoticeKind::BusErrors, "bus_errors", 34),
    (NoticeKind::ReloadRefused, "reload_refused", 35),
    (NoticeKind::SensorLost, "sensor_lost", 36),
    (NoticeKind::Balancing, "balancing", 37),
    (NoticeKind::ChargeCount, "charge_count", 38),
    (NoticeKind::Contactors, "contactors", 39),
    (NoticeKind::WeakCell, "weak_cell", 40),
    (NoticeKind::HighResistance, "high_resistance", 41),
    (NoticeKind::Charger, "charger", 42),
    (NoticeKind::Lcd, "lcd", 43),
    (NoticeKind::SensorLeftOut, "sensor_left_out", 44),
    (NoticeKind::PackCapacity, "pack_capacity", 51),
    (NoticeKind::CellModel, "cell_model", 52),
    (NoticeKind::CellImbalance, "cell_imbalance", 53),
    (NoticeKind::LimitIgnored, "limit_ignored", 54),
];

impl NoticeKind {
    pub fn name(self) -> &'static str {
        NOTICES[self as usize].1
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Notice {
    pub kind: NoticeKind,
    pub channel: Option<String>,
    /// With its remedy.
    pub message: String,
}

impl Notice {
    pub fn new(kind: NoticeKind, message: impl Into<String>) -> Self {
        Self { kind, channel: None, message: message.into() }
    }
}
