//! Latched faults as trouble codes: service 0x19.

use automotive_diag::uds::DtcSubFunction as Report;

use super::Refusal;
use super::identifiers::{COUNT, Record};
use crate::api::{FaultEntry, View};
use crate::protection::faults::{Row, TABLE};

/// "Test failed" and "confirmed": the only status bits that we set, and always together.
const LATCHED: u8 = 0x09;
const ISO_14229_FORMAT: u8 = 1;
const ALL_RECORDS: u8 = 0xff;
/// Snapshot records in one reply: as many as fit one message.
const MAX_RECORDS: u8 = 128;
/// When it latched, on which channel, at what value, against which limit.
pub const SNAPSHOT_IDENTIFIERS: [u16; 4] = [0x0140, 0x0141, 0x0142, 0x0143];

/// A tester shows these as P1A00 and up, which is a maker's own range.
pub fn code(row: &Row) -> [u8; 3] {
    [0x1a, row.code, 0]
}

/// The positive reply, after its service byte.
pub fn report(function: u8, arguments: &[u8], view: &View) -> Result<Vec<u8>, Refusal> {
    let status = |row: &Row| if records(row, view).next().is_some() { LATCHED } else { 0 };
    let matching = |mask: u8| TABLE.iter().filter(move |row| status(row) & mask != 0);
    let with_status = |row: &Row| code(row).into_iter().chain([status(row)]);
    let mut out = Record(vec![function]);
    match Report::try_from(function) {
        Ok(Report::ReportNumberOfDtcByStatusMask) => {
            let [mask] = exactly(arguments)?;
            out.bytes([LATCHED, ISO_14229_FORMAT]).code(COUNT, Some(matching(mask).count() as f64));
        }
        Ok(Report::ReportDtcByStatusMask) => {
            let [mask] = exactly(arguments)?;
            out.bytes([LATCHED]).0.extend(matching(mask).flat_map(with_status));
        }
        Ok(Report::ReportSupportedDtc) => {
            let [] = exactly(arguments)?;
            out.bytes([LATCHED]).0.extend(TABLE.iter().flat_map(with_status));
        }
        Ok(Report::ReportDtcSnapshotIdentifier) => {
            let [] = exactly(arguments)?;
            for row in TABLE {
                for (number, _) in records(row, view) {
                    out.bytes(code(row)).bytes([number]);
                }
            }
        }
        Ok(Report::ReportDtcSnapshotRecordByDtcNumber) => {
            let [asked @ .., wanted] = exactly::<4>(arguments)?;
            let row = TABLE
                .iter()
                .find(|row| code(row) == asked)
                .filter(|_| matches!(wanted, 1..=MAX_RECORDS | ALL_RECORDS))
                .ok_or(Refusal::RequestOutOfRange)?;
            out.0.extend(with_status(row));
            records(row, view)
                .filter(|(number, _)| wanted == ALL_RECORDS || wanted == *number)
                .for_each(|(number, fault)| snapshot(fault, view, out.bytes([number])));
        }
        _ => return Err(Refusal::SubFunctionNotSupported),
    }
    Ok(out.0)
}

fn exactly<const N: usize>(arguments: &[u8]) -> Result<[u8; N], Refusal> {
    arguments.try_into().map_err(|_| Refusal::IncorrectMessageLengthOrInvalidFormat)
}

/// One for each channel on which this fault has latched, oldest first.
fn records<'a>(row: &'a Row, view: &'a View) -> impl Iterator<Item = (u8, &'a FaultEntry)> {
    (1..=MAX_RECORDS).zip(view.faults.iter().filter(|fault| fault.kind == row.kind))
}

fn snapshot(fault: &FaultEntry, view: &View, out: &mut Record) {
    let [time, channel, value, limit] = SNAPSHOT_IDENTIFIERS.map(u16::to_be_bytes);
    let number = fault.alert(&view.settings().channels).channel.map(|id| id.0 as f64);
    out.bytes([SNAPSHOT_IDENTIFIERS.len() as u8]);
    out.bytes(time).bytes(fault.time.0.to_be_bytes());
    out.bytes(channel).code(COUNT, number);
    out.bytes(value).floats([fault.value]);
    out.bytes(limit).floats([fault.limit]);
}
