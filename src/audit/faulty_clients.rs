//! One seeded client for each of the client's checks, and a correct one. They follow the profile.

use super::scripted_client::{Client, SECOND};
use crate::codec::Kind;
use crate::model::passive::*;
use crate::profile::{Measure, Point, PointId, Profile};
use crate::wire::{Request, Span, Table, function, short_pdu};

pub struct FaultyClient {
    pub name: &'static str,
    pub caught_by: &'static str,
    pub about: &'static str,
    /// Plays the client. It gives `None` if the map has nothing that it could get wrong.
    pub(super) play: fn(&mut Client<'_>) -> Option<()>,
}

const fn client(
    name: &'static str,
    caught_by: &'static str,
    about: &'static str,
    play: fn(&mut Client<'_>) -> Option<()>,
) -> FaultyClient {
    FaultyClient { name, caught_by, about, play }
}

pub const FAULTY_CLIENTS: [FaultyClient; 17] = [
    client("reads-nothing", MALFORMED_FRAME, "it asks for 0 registers", |client| {
        client.send(&short_pdu(function::READ_HOLDING_REGISTERS, 0, 0))
    }),
    client(
        "writes-by-fc06",
        UNDOCUMENTED_FUNCTION,
        "it writes by a function that the document does not name",
        |client| {
            let address = client
                .span(|point| point.tier.is_some() && point.span.table == Table::Holding)?
                .address;
            (!client.map.uses_function(function::WRITE_REGISTER))
                .then(|| client.send(&short_pdu(function::WRITE_REGISTER, address, 0)))?
        },
    ),
    client(
        "writes-a-measurement",
        UNWRITABLE_ADDRESS,
        "it writes to a read-only point",
        |client| {
            let is_plain =
                |point: &Point| point.scale_at.is_none() && point.span.table == Table::Holding;
            let span = client.span(|point| point.tier.is_none() && is_plain(point))?;
            client.write_bytes(span, &vec![0; span.byte_count()])
        },
    ),
    client(
        "writes-half-a-value",
        PARTIAL_WRITE,
        "it writes one register of a point that has several",
        |client| {
            let span = client.span(|point| point.tier.is_some() && point.span.quantity > 1)?;
            client.write_bytes(span.with_quantity(1), &[0; 2])
        },
    ),
    client("writes-past-the-range", ILLEGAL_VALUE, "it writes a value above the range", |client| {
        let beyond = |point: &Point| {
            Some(point.limits(None)?.max.abs() * 2.0 + 2.0)
                .filter(|&value| point.tier.is_some() && point.can_hold(value))
        };
        let id = client.map.ids().find(|&id| beyond(&client.map[id]).is_some())?;
        client.write(id, beyond(&client.map[id])?)
    }),
    client(
        "ignores-exceptions",
        REPEATED_REFUSAL,
        "it keeps reading an address that the device refuses",
        |client| {
            let read = Request::Read(Span::new(Table::Holding, 65_000, 2)).encode();
            (0..10).try_for_each(|_| client.send(&read)).filter(|()| client.was_refused)
        },
    ),
    client("never-renews", LAPSED_CURTAILMENT, "it curtails once, and then only polls", |client| {
        client.curtail().and_then(|lasts| client.poll_for(lasts * 2))
    }),
    client(
        "renews-too-late",
        LATE_WATCHDOG,
        "it falls silent for longer than the valid time, and then writes the watchdog",
        |client| {
            let watchdog = client.map.displayed_control()?.watchdog()?;
            let lasts = client.curtail()?;
            client.now += lasts * 2;
            client.write(watchdog, 1.0)
        },
    ),
    client(
        "never-activates",
        INACTIVE_SETPOINT,
        "it writes a setpoint while its activation is 0",
        |client| {
            let forms = client.map.controls.iter().flat_map(|control| &control.forms);
            let (form, switch) = forms
                .filter_map(|form| {
                    Some((
                        form,
                        form.switches
                            .first()
                            .filter(|switch| switch.on == [1.0] && form.display.is_none())?
                            .point,
                    ))
                })
                .find(|(_, switch)| {
                    client.map[*switch].limits(None).is_some_and(|range| range.max == 1.0)
                })?;
            client.write(switch, 0.0)?;
            // Its highest value may ask for nothing, so the client stays well below that.
            let highest = client.map[form.setpoint].limits(None).map_or(100.0, |range| range.max);
            client.write_near(form.setpoint, (highest / 2.0).min(40.0))?;
            client.poll_for(SECOND * 60)
        },
    ),
    client(
        "swaps-words",
        SWAPPED_FLOAT,
        "it writes a float with its words in the other order",
        |client| {
            let point = client.point(|point| {
                point.tier.is_some()
                    && point.format.kind == Kind::F32
                    && point.must_take(point.format.value_of_count(50.0), None)
            })?;
            let swapped = point.format.swapped().encode(point.format.value_of_count(50.0));
            client.write_bytes(point.span, &swapped)
        },
    ),
    client(
        "reads-values-alone",
        SCALE_FACTOR_APART,
        "it polls a value without its scale factor",
        |client| {
            let is_power = |point: &Point| point.tier.is_none() && point.measures == Measure::Power;
            let span = client.span(|point| point.scale_at.is_some() && is_power(point))?;
            (0..10).try_for_each(|_| client.send(&Request::Read(span).encode()))
        },
    ),
    client("polls-too-fast", REQUEST_GAP, "it leaves a tenth of the documented gap", |client| {
        if client.map.delay <= Profile::NEGLIGIBLE_DELAY {
            return None;
        }
        client.gap = client.map.delay / 10;
        (0..10).try_for_each(|_| client.poll())
    }),
    client(
        "connects-each-time",
        CONNECTIONS,
        "it opens a new connection for each request",
        |client| (0..20).try_for_each(|_| client.poll().and_then(|()| client.hang_up())),
    ),
    client("connection-storm", CONNECTIONS, "it opens ten connections a second", |client| {
        client.poll()?;
        (0..50).try_for_each(|_| {
            client.now += SECOND / 10;
            client.hang_up().and_then(|()| client.connect())
        })
    }),
    client(
        "rewrites-a-setting",
        FLASH_WEAR,
        "it writes a stored setting in every cycle",
        |client| {
            let is_plain = |id: PointId| {
                is_stored(client.map, id)
                    && client.map[id].on_write.when.is_none()
                    && client.map[id].on_write.unlocked_by.is_none()
            };
            let (id, bytes) = client.map.ids().filter(|&id| is_plain(id)).find_map(|id| {
                let is_legal = client.map[id].must_take(client.survey.number(id)?, None);
                if is_legal { Some((id, client.survey.bytes(id)?.to_vec())) } else { None }
            })?;
            (0..100)
                .try_for_each(|_| client.write_bytes(client.map[id].span, &bytes))
                .filter(|()| !client.was_refused)
        },
    ),
    client(
        "reads-half-a-value",
        SPLIT_READ,
        "it polls one register of a number that has two",
        |client| {
            let span = client
                .span(|point| point.format.kind.words().is_some() && point.span.quantity > 1)?;
            (0..10).try_for_each(|_| client.send(&Request::Read(span.with_quantity(1)).encode()))
        },
    ),
    client(
        "two-masters",
        UNDONE_WRITES,
        "two clients keep writing their own setpoints",
        |client| {
            let setpoint = client.map.controls.first()?.forms.first()?.setpoint;
            let highest =
                client.map[setpoint].limits(None).map_or(100.0, |range| range.max.min(100.0));
            (0..10).try_for_each(|turn| {
                client.become_host(turn % 2 * 2 + 1);
                client.write_near(setpoint, highest * if turn % 2 == 0 { 0.4 } else { 0.8 })
            })
        },
    ),
];

/// Plays a client without a fault. It polls, and keeps a curtailment in force where the map has one
/// that lapses.
pub(super) fn correct_client(client: &mut Client<'_>) -> Option<()> {
    for _ in 0..4 {
        let lasts = client.curtail().unwrap_or(SECOND * 20);
        client.poll_for(lasts / 2)?;
    }
    Some(())
}
