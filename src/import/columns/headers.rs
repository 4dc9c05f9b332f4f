//! What a column holds, as far as its header says.

use lazy_regex::{regex, regex_is_match};

use super::Field;

/// The words of a header in lower case, with one space between them.
pub fn words(header: &str) -> String {
    let parted = regex!("([a-z])([A-Z])").replace_all(header, "$1 $2").to_lowercase();
    let words = parted.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join(" ")
}

pub fn field(header: &str) -> Option<Field> {
    if header.len() > 80 || header.split(' ').count() > 8 {
        return None;
    }
    let before_brackets = header.split(['(', '[']).next().unwrap_or_default();
    field_of(&words(before_brackets)).or_else(|| field_of(&words(header)))
}

/// The field that a header names. The first rule that fits wins, so "Register type" is no address
/// and "Unit ID" no unit.
fn field_of(words: &str) -> Option<Field> {
    use Field::*;
    let is_address = regex_is_match!(r"addr|adress|\badr\b|direcci|indirizzo|地址", words);
    let names_registers = is_address || regex_is_match!(r"\breg", words);
    let is = |pattern: &lazy_regex::Regex| pattern.is_match(words);
    Some(match () {
        () if is(regex!(
            r"default|example|sample|beispiel|werkseinst|initial|bacnet|mqtt|obis|knx|version|firmware|interval|\bpoll|\bpath|icon|class|increment|\bstep|schritt|\blevel|^is scale|^(no|nr|num|pos)$"
        )) =>
        {
            Ignore
        }
        () if is(regex!(
            r"^(modbus )?(unit|slave|device|server|node|station|geräte?) ?(id|identifier|addr\w*|adresse)$|^slave$"
        )) =>
        {
            UnitId
        }
        () if is(regex!(r"^(end|ende|last|to|bis)$|endadresse"))
            || names_registers && is(regex!(r"\b(end|ende|last)\b")) =>
        {
            End
        }
        () if is(regex!(r"endian|(byte|word) ?(order|swap)|\bswap|reihenfolge")) => Order,
        () if is(regex!(r"^(is )?(signed|sign|vorzeichen\w*)\b")) => Signed,
        () if is(regex!(r"decimals|decimal (place|point|digit)|kommastellen|dezimalstellen")) => {
            Decimals
        }
        () if is(regex!(r"exponent|power of (ten|10)|zehnerpotenz")) => Exponent,
        () if is(regex!(r"\bunits?\b|einheit|\buom\b|unité|unidad|unità|单位")) => Unit,
        () if is(regex!(
            r"factor|faktor|\bscal(e|ing|ar|er)|skalier|\bgain|divis|divid|teiler|multipl|resolution|auflösung|coeffi|koeffi|\bratio\b|precision|accuracy|transform|formula|formel|conversion|umrechn|\bsf\b|magnif|weight|增益|系数|倍率"
        )) =>
        {
            Factor
        }
        () if !names_registers
            && is(regex!(r"range|\blimits\b|bereich|grenzen|\bmin\b.*\bmax\b")) =>
        {
            Range
        }
        () if is(regex!(r"\bmin(imum|imal\w*|value|wert)?\b|lower|untergrenze")) => Min,
        () if is(regex!(r"\bmax(imum|imal\w*|value|wert)?\b|upper|obergrenze")) => Max,
        () if is(regex!(
            r"length|\blen\b|size|\bwords\b|\bbytes\b|count\b|quantity|\bqty|anzahl|länge|größe|(number|no|num|nr) (of )?reg|\bcnt\b|width|^(registers|regs)$"
        )) =>
        {
            Length
        }
        () if is(regex!(
            r"\btable|tabelle|(register|reg|object|modbus) ?(type|typ|art)\b|function|funktion|\bfc\b|\bfunc?\b|\barea"
        )) =>
        {
            Table
        }
        () if is(regex!(r"^(is )?read ?only$|^ro$|nur lesen")) => ReadOnly,
        () if is(regex!(
            r"^(is )?(writ\w*|w|(be)?schreib\w*|settable|changeable|editable|modifiable|änderbar|einstellbar)( access| enabled?)?$"
        )) =>
        {
            Writable
        }
        () if is(regex!(r"^(is )?(read|readable|r|lesen|lesbar)( access)?$")) => Readable,
        () if !is_address
            && is(regex!(
                r"access|zugriff|\br ?w\b|\brd wr\b|read.*writ|lesen.*schreib|permission|attribute|rights|读写"
            )) =>
        {
            Access
        }
        () if is(regex!(r"type|typ\b|format|encoding|\btipo\b")) => Type,
        () if is_address => Address,
        () if is(regex!(r"offset")) => {
            if names_registers {
                Address
            } else {
                Offset
            }
        }
        () if is(regex!(r"service|group|gruppe|category|kategorie|section|^block$|^device$")) => {
            Section
        }
        () if is(regex!(
            r"enum|^(possible |valid |allowed )?values$|options|states|^werte$|value (list|map)"
        )) =>
        {
            Values
        }
        () if is(regex!(
            r"name|abbr|label|signal|parameter|\btag\b|title|bezeichnung|variable|^(data )?point$|datenpunkt|metric|\bitem|measurement|messwert|designation|\bnom(e|bre)?\b|名称"
        )) =>
        {
            Name
        }
        () if is(regex!(
            r"descr|\bdesc\b|beschreibung|bemerkung|comment|kommentar|remark|\bnotes?\b|\binfo|meaning|bedeutung|content|inhalt|explanation|definition"
        )) =>
        {
            Remark
        }
        () if is(regex!(
            r"register|\breg\b|^(start|dec|decimal|dez|dezimal|hex|hexadecimal|modbus)$"
        )) =>
        {
            Address
        }
        () => return None,
    })
}

/// The rank of a header. Where several columns could give the address or the name, the lowest wins.
pub fn rank(header: &str) -> usize {
    let words = words(header);
    let order = [
        regex!("abbr|short ?name"),
        regex!("^(start |modbus |register )?(addr|address|adresse)$|^name$"),
        regex!("addr|adr|name"),
        regex!("regist|label|signal|title|bezeichnung|designation"),
        regex!("descr|beschreibung"),
    ];
    let place = order.iter().position(|pattern| pattern.is_match(&words)).unwrap_or(order.len());
    place + if words.contains("hex") { order.len() } else { 0 }
}
