"""What a column holds, by its title in the usual exports of ad platforms and A/B tests."""

import re
from collections.abc import Iterable

from drift_gym.data.notes import note
from drift_gym.data.reader.names import listing, title_key
from drift_gym.data.reader.table import Table


def _list(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


# Whole titles, in order of preference.
TIMES = _list(
    """time, timestamp, datetime, date + hour (yyyymmddhh), day, date, event time, event timestamp,
    event date, created at, ts, week, month, quarter, year, reporting starts, nth day, nth week,
    period, send date, datum, tag, fecha, día, jour, data, 日付, 日"""
)
TEST_ARMS = _list(
    """arm, variant, variation, variant id, variation id, variant name, experiment variant,
    test group, group, treatment, bucket, version"""
)
ARMS = TEST_ARMS + _list(
    """action, ad name, ad, ad id, creative, banner, headline, subject line, keyword,
    search keyword, item id, item, ad set name, ad group, campaign name, campaign, campaign id,
    session campaign, landing page, landing page + query string, page, page path and screen class,
    page title, session source / medium, source / medium, session default channel group,
    session primary channel group (default channel group), default channel grouping, channel,
    kampagne, campagne, campaña, 広告名, キャンペーン"""
)
EVENT_REWARDS = _list(
    """reward, converted, conversion, clicked, click, is click, purchased, purchase, success,
    revenue, total revenue, purchase revenue, sales, conv. value, conversion value,
    purchases conversion value, outcome, value"""
)
PROBABILITIES = _list("propensity, probability, propensity score, pscore, prob, action prob")

_LOSS = "unsub|churn|bounce|error|fail|crash|complain|spam|cancel|refund|latency|delay|отказ"
_BAD = rf"{_LOSS}|costs?\b|cp[acml]\b|loss|load time"

# How a word of a title starts; "$" ends the word, and "=" marks a whole title. The first kind that
# fits counts, so "cost per click" is neither a cost nor a click. Earlier words are preferred.
_NUMBERS = {
    "id": "id$, no\\Z, index$, uid$, userid$, unnamed",
    "rate": "ctr$, cvr$, click.* rate, conv.* rate, key event rate",
    "other": """per$, por$, pro$, par$, rate$, ratio$, avg$, average, mean$, cp[acmlv]$, roas$,
        roi$, acos$, share$, score, rank, position, frequency, budget, bid$, time$, duration,
        minutes, seconds, last$, prior$, previous, past$, pre$, before, tasa, taxa, rasio, tingkat,
        цена, средн, ср$""",
    "loss": _LOSS,
    "amount": """reward$, revenue, sales, conv.* value, purchase.* value, order value, profit, earn,
        gmv$, receita, ingreso, umsatz, pendapatan, доход, выручк, 売上, =amount""",
    "spend": """spen[dt], cost, billed, gast, custo, invest, importe, kosten, coût, dépens, biaya,
        расход, затрат, 費用, 花费""",
    "success": """conver, key event, purchas, transaction, goal, order, sign ?up, signed, lead,
        result, success, regist, subscri, install, enrol, book, paid$, payment, bought, buy, reten,
        retain, respon, open, engaged, compra, venda, pedido, pesanan, konver, конверс, заказ,
        コンバージョン, cart$, .*转化, .*留存""",
    "click": "click, taps$, interaction, klic?k, clic, clique, клик, .*クリック数, 点击量",
    "impression": "impr$, impres, delivered, sent$, sends$, recipient, показ, 表示回数, 展现, 曝光",
    "visit": """session, visitor, visit, users$, sitzung, sesion, sessõ, trials$, =count, =n,
        sample size, exposure, reach$, (page)?views?$, =total, user count, визит""",
}
_LABELS = {
    "event": "event, action$, outcome, result$, status",
    "trait": """state$, type$, tipo$, date$, device, browser, os$, country, region, city$,
        gender, sex$, age$, language, currency, day$, weekday, month$, delivery, budget, bid$""",
    "test": "arm$, varia[nt], treat, a ?b$, (test|exp.*) group, test$, condition, bucket, .*组别",
    "ad": """ads?$, ad ?(set|group), creativ, criativ, banner, headline, subject, keyword,
        search term, [ck]ampa, anúncio, anuncio, anzeige, palavra, объявлен, кампани, ключев, 広告,
        广告""",
    "channel": "channel, source, medium, platform, publisher, network, canal, kanal",
}
USUAL_TITLES = [*TIMES, *ARMS, *EVENT_REWARDS]
USUAL_TITLES += _list("clicks, impressions, impr., conversions, sessions, visitors, users, count")


def words(title: str) -> list[str]:
    """Of "adName", "ad_name" or "Ad name". A slash is "per", and a percent sign "rate"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID)", " ", title)
    spaced = spaced.replace("/", " per ").replace("%", " rate ")
    return re.findall(r"\w+", title_key(spaced))


def kind(title: str | None, numeric: bool = True) -> tuple[str, int]:
    """What a column of numbers or of labels holds, or "", and how usual a title it has for that."""
    text = " ".join(words(title or ""))
    for name, starts in (_NUMBERS if numeric else _LABELS).items():
        for rank, start in enumerate(_list(starts)):
            if f"={text}" == start or re.search(rf"\b({start})".replace("$", r"\b"), text):
                return name, rank
    return "", 0


def sounds_bad(title: str) -> bool:
    """Whether less is probably better. "Spend" is not such a word: it may be the customer's."""
    return bool(re.search(rf"\b({_BAD})", " ".join(words(title))))


def present(table: Table, names: Iterable[str], taken: Iterable[object] = ()) -> list[str]:
    """The titles of the table's columns that have one of these names, in their order."""
    titles = {title_key(title): title for title in table.header}
    free = titles.keys() - {title_key(name) for name in taken if name}
    return [titles[key] for key in dict.fromkeys(map(title_key, names)) if key in free]


def note_picked(columns: dict[str, str]) -> None:
    if picked := [f"{name!r} as the {role}" for role, name in columns.items() if name != role]:
        note(f"took {listing(picked)}; to change one, give --column ROLE=NAME")
