//! A client that talks to a simulated unit without a socket, and records that.

use std::time::Duration;

use crate::capture::{Flow, Recorder, Recording, Side};
use crate::link::MODBUS_PORT;
use crate::model::Snapshot;
use crate::profile::{ControlForm, Nominal, Point, PointId, Profile, Quantity, Range, Timeout};
use crate::sim::{Device, Port};
use crate::wire::{Frame, Request, Span, Table, frame, function};

pub const SECOND: Duration = Duration::from_secs(1);

/// A client that talks to an embedded simulator, and records its traffic. Each step returns `None`
/// if the map gives it no way.
pub struct Client<'a> {
    device: Device,
    unit: u8,
    pub map: &'a Profile,
    pub survey: &'a Snapshot,
    recorder: Recorder<Vec<u8>>,
    /// The last byte of its address.
    host: u8,
    flow: Option<Flow>,
    pub gap: Duration,
    pub now: Duration,
    transaction: u16,
    pub was_refused: bool,
}

impl<'a> Client<'a> {
    pub fn new(device: Device, unit: u8, survey: &'a Snapshot) -> Option<Self> {
        let recording =
            Recording { is_of_the_device: true, ports: vec![MODBUS_PORT], time_scale: 1.0 };
        let recorder = Recorder::new(Vec::new(), &recording).ok()?;
        let map = &*survey.profile;
        let gap = map.delay.max(SECOND);
        Some(Self {
            device,
            unit,
            map,
            survey,
            recorder,
            host: 1,
            flow: None,
            gap,
            now: Duration::ZERO,
            transaction: 0,
            was_refused: false,
        })
    }

    pub fn into_recording(self) -> Vec<u8> {
        self.recorder.into_file()
    }

    /// Writes the legal value that is nearest to `value`.
    pub fn write_near(&mut self, id: PointId, value: f64) -> Option<()> {
        let point = &self.map[id];
        self.write(id, point.nearest_inside(point.limits(None).unwrap_or(Range::ALL), value))
    }

    pub fn point(&self, wanted: impl Fn(&Point) -> bool) -> Option<&'a Point> {
        self.map.points.iter().find(|point| wanted(point))
    }

    pub fn span(&self, wanted: impl Fn(&Point) -> bool) -> Option<Span> {
        self.point(wanted).map(|point| point.span)
    }

    pub fn connect(&mut self) -> Option<()> {
        self.transaction += 1;
        let client = ([127, 0, 0, self.host], 20_000 + self.transaction).into();
        let flow =
            self.recorder.open(client, ([127, 0, 0, 2], MODBUS_PORT).into(), self.now).ok()?;
        self.flow.replace(flow);
        Some(())
    }

    /// Goes on as a client at another address.
    pub fn become_host(&mut self, host: u8) {
        self.hang_up();
        self.host = host;
    }

    pub fn hang_up(&mut self) -> Option<()> {
        self.recorder.close(&mut self.flow.take()?, Side::Client, self.now).ok()
    }

    pub fn send(&mut self, pdu: &[u8]) -> Option<()> {
        if self.flow.is_none() {
            self.connect()?;
        }
        self.now += self.gap;
        self.transaction += 1;
        let request = frame(self.transaction, self.unit, pdu);
        let reply =
            self.device.answer(Port::Main, Frame::view(&request)?, self.now).unwrap_or_default();
        self.was_refused = reply.get(7).is_some_and(|code| code & function::EXCEPTION_FLAG != 0);
        let flow = self.flow.as_mut()?;
        self.recorder.send(flow, Side::Client, &request, self.now).ok()?;
        self.recorder.send(flow, Side::Server, &reply, self.now).ok()
    }

    pub fn write_bytes(&mut self, span: Span, data: &[u8]) -> Option<()> {
        let single = Request::single_write(span, data)
            .filter(|single| self.map.uses_function(single.encode()[0]));
        let pdu = single.unwrap_or(Request::WriteMany { span, data }).encode();
        self.map.uses_function(pdu[0]).then(|| self.send(&pdu))?
    }

    pub fn write(&mut self, id: PointId, value: f64) -> Option<()> {
        self.write_bytes(self.map[id].span, &self.map[id].format.encode(value))
    }

    pub fn poll(&mut self) -> Option<()> {
        let shown = self
            .map
            .displayed_control()
            .map(|displayed| &self.map[displayed.displayed_setpoints()[0].shows]);
        let is_plain = |&id: &_| self.survey.bytes(id).is_some() && self.map[id].scale_at.is_none();
        let point = shown.or_else(|| self.map.ids().find(is_plain).map(|id| &self.map[id]));
        let span = point.map_or(Span::new(Table::Holding, 0, 1), |point| point.span);
        self.send(&Request::Read(span).encode()).filter(|()| !self.was_refused)
    }

    pub fn poll_for(&mut self, time: Duration) -> Option<()> {
        (0..20).try_for_each(|_| {
            self.now += time / 20;
            self.poll()
        })
    }

    /// Sets a limit that lapses, and returns how long it lasts.
    pub fn curtail(&mut self) -> Option<Duration> {
        let limits =
            self.map.controls.iter().filter(|control| control.quantity == Quantity::PowerLimit);
        let is_relative = |form: &&ControlForm| {
            matches!(form.nominal, Nominal::Fixed(_))
                && form.timeout.as_ref().is_some_and(Timeout::ends_under_polling)
        };
        let (form, timer) = limits
            .flat_map(|control| &control.forms)
            .filter(is_relative)
            .find_map(|form| Some((form, form.timer()?)))?;
        let point = &self.map[timer.point];
        let legal = point.ranges.required(None).unwrap_or(Range::ALL);
        let time = point.nearest_inside(legal, (SECOND * 120).div_duration_f64(timer.unit));
        self.write(timer.point, time)?;
        self.write_near(form.setpoint, 40.0 * form.per_level(|_| None)?)?;
        for switch in &form.switches {
            self.write(switch.point, *switch.on.first()?)?;
        }
        timer.lasts(time)
    }
}
