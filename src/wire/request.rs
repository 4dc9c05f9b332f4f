//! Request PDUs for FC01-06, 15 and 16.

use super::{Span, Table, function, word_at};

const COIL_ON: u16 = 0xFF00;

/// A request that follows the protocol. Its addresses may still be unmapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request<'a> {
    Read(Span),
    WriteCoil {
        address: u16,
        on: bool,
    },
    WriteRegister {
        address: u16,
        value: u16,
    },
    /// FC15 or FC16, by the span's table.
    WriteMany {
        span: Span,
        data: &'a [u8],
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RequestFlaw {
    #[error("unknown function")]
    UnknownFunction,
    #[error("wrong size for its function")]
    Size,
    #[error("{0}: illegal quantity")]
    Quantity(Span),
    #[error("{0}: the byte count does not fit the quantity")]
    ByteCount(Span),
    #[error("{0}: past the last address")]
    AddressOverflow(Span),
    #[error("coil {address}: illegal value {value:04X}")]
    CoilValue { address: u16, value: u16 },
}

impl<'a> Request<'a> {
    /// The write by FC05 or FC06, if the span is one address.
    pub fn single_write(span: Span, data: &[u8]) -> Option<Self> {
        let address = span.address;
        match (span.quantity, span.table.holds_bits(), data) {
            (1, true, &[bit]) => Some(Self::WriteCoil { address, on: bit & 1 == 1 }),
            (1, false, &[high, low]) => {
                Some(Self::WriteRegister { address, value: u16::from_be_bytes([high, low]) })
            }
            _ => None,
        }
    }

    #[inline]
    pub fn parse(pdu: &'a [u8]) -> Result<Self, RequestFlaw> {
        let code = *pdu.first().ok_or(RequestFlaw::Size)?;
        let fields = word_at(pdu, 1).zip(word_at(pdu, 3)).ok_or(RequestFlaw::Size);
        let only_fields = if pdu.len() == 5 { fields } else { Err(RequestFlaw::Size) };
        match code {
            function::WRITE_COIL => match only_fields? {
                (address, value @ (0 | COIL_ON)) => Ok(Self::WriteCoil { address, on: value != 0 }),
                (address, value) => Err(RequestFlaw::CoilValue { address, value }),
            },
            function::WRITE_REGISTER => {
                only_fields.map(|(address, value)| Self::WriteRegister { address, value })
            }
            function::WRITE_COILS | function::WRITE_REGISTERS => {
                let (address, quantity) = fields?;
                let table =
                    if code == function::WRITE_COILS { Table::Coil } else { Table::Holding };
                let (&byte_count, data) = pdu[5..].split_first().ok_or(RequestFlaw::Size)?;
                let span = legal(Span::new(table, address, quantity), table.max_write())?;
                if usize::from(byte_count) != span.byte_count() {
                    return Err(RequestFlaw::ByteCount(span));
                }
                if data.len() != span.byte_count() {
                    return Err(RequestFlaw::Size);
                }
                Ok(Self::WriteMany { span, data })
            }
            _ => {
                let table = Table::read_by(code).ok_or(RequestFlaw::UnknownFunction)?;
                let (address, quantity) = only_fields?;
                legal(Span::new(table, address, quantity), table.max_read()).map(Self::Read)
            }
        }
    }

    pub fn encode(self) -> Vec<u8> {
        match self {
            Self::Read(span) => short_pdu(span.table.read_function(), span.address, span.quantity),
            Self::WriteCoil { address, on } => {
                short_pdu(function::WRITE_COIL, address, if on { COIL_ON } else { 0 })
            }
            Self::WriteRegister { address, value } => {
                short_pdu(function::WRITE_REGISTER, address, value)
            }
            Self::WriteMany { span, data } => counted_write_pdu(span, data),
        }
    }

    pub fn span(self) -> Span {
        match self {
            Self::Read(span) | Self::WriteMany { span, .. } => span,
            Self::WriteCoil { address, .. } => Span::new(Table::Coil, address, 1),
            Self::WriteRegister { address, .. } => Span::new(Table::Holding, address, 1),
        }
    }

    pub fn is_write(self) -> bool {
        !matches!(self, Self::Read(_))
    }
}

#[inline]
fn legal(span: Span, max_quantity: u16) -> Result<Span, RequestFlaw> {
    if !(1..=max_quantity).contains(&span.quantity) {
        Err(RequestFlaw::Quantity(span))
    } else if !span.fits_address_space() {
        Err(RequestFlaw::AddressOverflow(span))
    } else {
        Ok(span)
    }
}

/// A function code and two words, whatever they hold.
pub fn short_pdu(function: u8, first: u16, second: u16) -> Vec<u8> {
    let [a, b] = first.to_be_bytes();
    let [c, d] = second.to_be_bytes();
    vec![function, a, b, c, d]
}

/// FC15 or FC16 whose byte count follows `data`, whether or not that fits the quantity.
pub fn counted_write_pdu(span: Span, data: &[u8]) -> Vec<u8> {
    let code =
        if span.table.holds_bits() { function::WRITE_COILS } else { function::WRITE_REGISTERS };
    let mut pdu = short_pdu(code, span.address, span.quantity);
    pdu.push(u8::try_from(data.len()).unwrap_or(u8::MAX));
    pdu.extend(data);
    pdu
}
