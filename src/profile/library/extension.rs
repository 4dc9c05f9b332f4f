//! A user's profile on top of a built-in one.

use crate::profile::schema::File;

/// What the extension gives replaces a single key, and adds to a list or a table.
pub fn merged(mut base: File, own: File) -> File {
    macro_rules! replace {
        ($($key:ident),*) => { $(base.$key = own.$key.or(base.$key);)* };
    }
    macro_rules! add {
        ($($key:ident),*) => { $(base.$key.extend(own.$key);)* };
    }
    replace!(
        title,
        family,
        unit,
        word_order,
        sentinels,
        timeout,
        delay,
        tolerance,
        settle,
        if_silent,
        gated_by,
        device_code,
        block_writes,
        firmware,
        serial,
        identity,
        lease,
        lowest,
        mode
    );
    add!(
        own_tables,
        functions,
        device,
        includes,
        bits,
        offsets,
        ranges,
        values,
        block,
        reserved,
        product,
        mirror,
        heartbeat,
        gate,
        control,
        meter,
        total,
        battery,
        present_when,
        agreement
    );
    base.source = [base.source, own.source]
        .into_iter()
        .flatten()
        .reduce(|base, own| format!("{base} with {own}"));
    base.sim.firmware = own.sim.firmware.or(base.sim.firmware);
    base.sim.facts.extend(own.sim.facts);
    base.sim.store.extend(own.sim.store);
    File { name: own.name, ..base }
}
