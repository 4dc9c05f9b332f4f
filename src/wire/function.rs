//! Function codes.

pub const READ_COILS: u8 = 1;
pub const READ_DISCRETE_INPUTS: u8 = 2;
pub const READ_HOLDING_REGISTERS: u8 = 3;
pub const READ_INPUT_REGISTERS: u8 = 4;
pub const WRITE_COIL: u8 = 5;
pub const WRITE_REGISTER: u8 = 6;
pub const WRITE_COILS: u8 = 15;
pub const WRITE_REGISTERS: u8 = 16;
/// A function code in the public range that was never assigned: neither user-defined nor reserved.
pub const UNASSIGNED: u8 = 55;
pub const EXCEPTION_FLAG: u8 = 0x80;
