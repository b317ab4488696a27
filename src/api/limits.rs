//! The limits in the status, under the names of their keys in `packd.toml`.

use serde::{Deserialize, Serialize};

use crate::protection::Limits;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LimitsStatus {
    pub cell_min_v: f64,
    pub cell_max_v: f64,
    pub cell_min_c: f64,
    pub cell_max_c: f64,
    pub charge_min_c: f64,
    pub charge_max_c: f64,
    pub discharge_max_a: f64,
    pub charge_max_a: f64,
    pub discharge_sustained_a: Option<f64>,
    pub charge_sustained_a: Option<f64>,
    pub sustained_s: f64,
    pub shunt_max_c: Option<f64>,
    pub fuse_max_c: Option<f64>,
    pub air_max_c: Option<f64>,
}

impl From<&Limits> for LimitsStatus {
    fn from(limits: &Limits) -> Self {
        Self {
            cell_min_v: limits.cell_min.0,
            cell_max_v: limits.cell_max.0,
            cell_min_c: limits.cell_cold.0,
            cell_max_c: limits.cell_hot.0,
            charge_min_c: limits.charge_cold.0,
            charge_max_c: limits.charge_hot.0,
            discharge_max_a: limits.discharge_max.0,
            charge_max_a: limits.charge_max.0,
            discharge_sustained_a: limits.sustained.discharge.map(|limit| limit.0),
            charge_sustained_a: limits.sustained.charge.map(|limit| limit.0),
            sustained_s: limits.sustained.time.as_secs_f64(),
            shunt_max_c: limits.shunt_hot.map(|limit| limit.0),
            fuse_max_c: limits.fuse_hot.map(|limit| limit.0),
            air_max_c: limits.air_hot.map(|limit| limit.0),
        }
    }
}
