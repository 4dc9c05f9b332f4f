"""EPRI's OpenDER behind the Power Control map, on pymodbus: `opender_plant.py SCALE DROOP`.

The map only passes settings to the model, and shows what the model does. The model is fixed at
60 Hz, so frequencies are multiplied by 1.2 on their way in.
"""

import asyncio
import math
import struct
import sys
import time

from opender import DER, DER_PV  # type: ignore[import-untyped]
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from servers import HOST, announce

THRESHOLD = 0.2
RESPONSE_TIME = 10.0
REACTIVE_RESPONSE_TIME = 5.0
SUNSHINE = 0.85
VOLTAGE = 20_000.0
TO_SIXTY = 1.2
STEP = 0.1

FIXED_POWER, MODBUS_POWER = 1, 4
MODBUS_FACTOR, MODBUS_REACTIVE, VOLTAGE_CURVE = 4, 10, 15
SETTINGS = {
    5000: 100.0,
    5002: 1.0,
    5004: 0.0,
    5010: MODBUS_POWER,
    5012: MODBUS_REACTIVE,
    5100: 0.0,
    5102: 0.0,
}


def words(value: float) -> list[int]:
    """The low word first."""
    return list(struct.unpack("<HH", struct.pack("<f", value)))


class Plant:
    def __init__(self, scale: float, droop: float) -> None:
        DER.t_s = STEP
        self.der = DER_PV()
        self.scale = scale
        self.stepped = time.monotonic()
        self.settings = dict(SETTINGS)
        config = self.der.der_file
        config.PF_DBOF = config.PF_DBUF = THRESHOLD * TO_SIXTY
        config.PF_KOF = config.PF_KUF = droop / 100
        config.PF_OLRT = RESPONSE_TIME
        config.CONST_Q_RT = REACTIVE_RESPONSE_TIME
        self.rated: float = config.NP_P_MAX
        self.apply()
        self.der.run()

    def apply(self) -> None:
        config, settings = self.der.der_file, self.settings
        config.AP_LIMIT_ENABLE = settings[5010] == MODBUS_POWER
        config.AP_LIMIT = min(max(settings[5000] / 100, 0), 1)
        config.CONST_Q_MODE_ENABLE = settings[5012] == MODBUS_REACTIVE
        config.CONST_Q = settings[5004] / 100
        config.CONST_PF_MODE_ENABLE = settings[5012] == MODBUS_FACTOR
        config.CONST_PF = abs(settings[5002])
        config.CONST_PF_EXCITATION = "ABS" if settings[5002] < 0 else "INJ"
        config.QV_MODE_ENABLE = settings[5012] == VOLTAGE_CURVE
        self.der.update_der_input(
            p_dc_pu=SUNSHINE,
            v_pu=(settings[5100] or VOLTAGE) / VOLTAGE,
            f=(settings[5102] or 50) * TO_SIXTY,
        )

    def catch_up(self) -> None:
        while self.stepped + STEP / self.scale <= time.monotonic():
            self.der.run()
            self.stepped += STEP / self.scale

    def readings(self) -> dict[int, float]:
        der, settings = self.der, self.settings
        droop = der.activepowerfunc.freqdroop
        active, reactive = float(der.p_out_w), float(der.q_out_var)
        apparent = math.hypot(active, reactive)
        operator = settings[5000] if settings[5010] == MODBUS_POWER else 100
        by_curve = settings[5012] == VOLTAGE_CURVE
        readings = {
            48: der.p_desired_pu * 100,
            50: operator,
            52: operator / 100 * self.rated,
            56: operator,
            58: settings[5010],
            60: settings[5002],
            62: der.q_desired_pu * 100 if by_curve else settings[5004],
            66: settings[5012],
            90: active,
            92: math.copysign(active / apparent, reactive) if apparent else 1,
            94: reactive,
            96: apparent,
            98: 50,
            100: VOLTAGE,
            254: active,
            256: reactive,
            258: SUNSHINE * self.rated,
            342: 2 if by_curve else 0,
        }
        if droop.pf_of or droop.pf_uf:
            level = droop.p_pf_ref_pu * 100
            readings |= {56: level, 58: 100 if droop.pf_of else 101, 74: self.rated}
            readings |= {72 if droop.pf_of else 78: level, 76: droop.p_pf_pre_pu * self.rated}
        return readings | settings

    async def serve(
        self,
        _function: int,
        start: int,
        address: int,
        count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> None:
        self.catch_up()
        if written is not None:
            for offset in range(0, len(written) - 1, 2):
                if address + offset in self.settings:
                    pair = struct.pack("<HH", *written[offset : offset + 2])
                    self.settings[address + offset] = struct.unpack("<f", pair)[0]
            self.apply()
            return
        readings = self.readings()
        for first in range(address - address % 2, address + count, 2):
            registers[first - start : first - start + 2] = words(readings.get(first, math.nan))


async def main(plant: Plant) -> None:
    block = SimData(0, values=[0] * 5200, datatype=DataType.REGISTERS)
    server = ModbusTcpServer(
        SimDevice(id=1, simdata=[block], action=plant.serve), address=(HOST, 0)
    )
    await server.serve_forever(background=True)
    assert isinstance(server.transport, asyncio.Server)
    announce(server.transport.sockets[0].getsockname()[1])
    while True:
        plant.catch_up()
        await asyncio.sleep(0.01)


if __name__ == "__main__":
    asyncio.run(main(Plant(float(sys.argv[1]), float(sys.argv[2]))))
