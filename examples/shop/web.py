"""The shop's pages and its three webhooks. No webhook is read before its signature is checked.

There are no logins: a shopper is a random cookie, and the back office is open to all. So it listens on loopback only.
"""

import json
import logging
import re
import secrets
import sys
import threading
import time
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from urllib.parse import urlsplit

import msgspec
import stripe
from easypost.errors.general.easypost_error import EasyPostError
from easypost.util import validate_webhook
from flask import Flask, abort, g, redirect, render_template, request
from flask.typing import ResponseReturnValue as Answer
from standardwebhooks import Webhook, WebhookVerificationError
from werkzeug.exceptions import HTTPException
from werkzeug.serving import make_server
from werkzeug.wrappers import Response

from keptword import KeptwordError, TxFailed, load_genesis

from .books import reconcile
from .market import Market, Payment, Purchase, Tracker
from .settings import CURRENCY, PRODUCTS, SELLERS

CARDS = {
    "pm_card_visa": "A test card that works",
    "pm_card_chargeCustomerFail": "A test card that is declined",
}
FORGED = (stripe.SignatureVerificationError, EasyPostError, WebhookVerificationError)

app = Flask(__name__)
app.config.update(MAX_CONTENT_LENGTH=1024 * 1024, TRUSTED_HOSTS=["127.0.0.1", "localhost"])
market: Market
one_change = threading.Lock()


# ---- Webhooks. Each is answered only when its work is done, so that its sender repeats it after a crash.


@app.post("/webhooks/<any(stripe, easypost, keptword):sender>")
def webhook(sender: str) -> Answer:
    body, settings = request.get_data(), market.settings
    try:
        if sender == "stripe":
            stripe.Webhook.construct_event(
                body, request.headers.get("Stripe-Signature"), settings.stripe_secret
            )
        elif sender == "easypost":
            validate_webhook(body, dict(request.headers), settings.easypost_secret)
        else:
            Webhook(settings.relay_secret).verify(body, dict(request.headers))
    except (*FORGED, ValueError, TypeError):  # The libraries raise the last two for text that is not ASCII.
        abort(400, "The signature is wrong.")
    with one_change:
        match sender, json.loads(body):
            case "stripe", {"type": "payment_intent.succeeded", "data": {"object": payment}}:
                market.on_payment(msgspec.convert(payment, Payment))
            case "easypost", {"description": "tracker.created" | "tracker.updated", "result": tracker}:
                market.on_tracker(msgspec.convert(tracker, Tracker))
            case "keptword", {"type": "escrow.paid", "data": paid, "cursor": cursor}:
                market.on_paid(paid["pot"], paid["to"], paid["amount"], cursor)
            case "keptword", {"type": "token.burned", "data": burn}:
                market.on_burn(burn["from"], burn["amount"], burn.get("reference", ""))
    return "", 204


# ---- Shoppers


@app.get("/")
def home() -> Answer:
    return render_template("home.html", purchases=market.purchases(user=g.user))


@app.route("/products/<name>", methods=["GET", "POST"])
def product(name: str) -> Answer:
    if name not in PRODUCTS:
        abort(404)
    if request.method == "GET":
        return render_template("product.html", product=PRODUCTS[name], cards=CARDS)
    if request.form["card"] not in CARDS or "shopper" not in request.cookies:
        abort(400, "Choose a card, and allow this shop's cookie.")
    try:
        payment = market.charge(g.user, name, request.form["card"], field("form"))
    except stripe.CardError as error:
        abort(400, error.user_message)
    return redirect(f"/purchases/{payment}", 303)


@app.get("/purchases/<payment>")
def purchase(payment: str) -> Answer:
    for _ in range(20):  # The shopper is usually here a moment before Stripe's webhook.
        if found := next(iter(market.purchases(payment=payment, user=g.user)), None):
            break
        time.sleep(0.1)
    order = market.chain.order(found.order_id) if found and found.order_id else None
    return render_template("purchase.html", purchase=found, order=order)


@app.post("/purchases/<payment>/<any(cancel, confirm, dispute):step>")
def buyer_step(payment: str, step: str) -> Answer:
    _, order = ordered(payment=payment, user=g.user)
    market.chain.call(market.key(g.user), "escrow", step, {"order": order})
    return redirect(f"/purchases/{payment}", 303)


# ---- The back office


@app.get("/office")
def office() -> Answer:
    sales = [(each, market.chain.order(each.order_id)) for each in market.purchases()[:50] if each.order_id]
    balances = {seller: market.chain.account(market.key(seller))["balance"] for seller in SELLERS}
    return render_template("office.html", sales=sales, balances=balances)


@app.post("/office/<payment>/accept")
def accept(payment: str) -> Answer:
    with one_change:
        try:
            market.accept(*ordered(payment=payment), field("tracking_code"))
        except ValueError as error:
            abort(409, str(error))
    return redirect("/office", 303)


@app.post("/office/payout")
def payout() -> Answer:
    if request.form["seller"] not in SELLERS:
        abort(404)
    market.withdraw(request.form["seller"], int(field("amount", "[0-9]{1,15}")), field("form"))
    return redirect("/office", 303)


@app.get("/office/books")
def books() -> Answer:
    return render_template("books.html", books=reconcile(market))


# ---- What they share


def ordered(**equal: str) -> tuple[Purchase, str]:
    found = next(iter(market.purchases(**equal)), None)
    if found is None or found.order_id is None:
        abort(404)
    return found, found.order_id


def field(name: str, shape: str = "[A-Za-z0-9]{1,40}") -> str:
    if not re.fullmatch(shape, value := request.form[name].replace(" ", "")):
        abort(400, f"That is no valid {name.replace('_', ' ')}.")
    return value


@app.before_request
def identify() -> None:
    g.cookie = request.cookies.get("shopper") or secrets.token_hex(16)
    # The user id goes to Stripe, and the cookie is as good as a password.
    g.user = sha256(g.cookie.encode()).hexdigest()[:32]
    if request.method == "POST" and request.origin not in (None, request.host_url.rstrip("/")):
        abort(403, "This form is another site's.")


@app.after_request
def protect(response: Response) -> Response:
    node = market.settings.node_url
    response.headers["Content-Security-Policy"] = (
        f"default-src 'none'; style-src 'self'; script-src {node}; connect-src {node}; img-src {node} data:; "
        "form-action 'self'; frame-ancestors 'none'"
    )
    if "cookie" in g:
        response.set_cookie("shopper", g.cookie, httponly=True, samesite="Lax")
    return response


@app.errorhandler(HTTPException)
@app.errorhandler(KeptwordError)
@app.errorhandler(stripe.StripeError)
@app.errorhandler(EasyPostError)
def explain(error: Exception) -> Answer:
    if isinstance(error, HTTPException):
        return render_template("error.html", cause=error.description), error.code or 500
    app.logger.warning("%s: %s", request.path, error)
    if isinstance(error, TxFailed):
        return render_template("error.html", cause=f"The escrow says: {error}."), 409
    return render_template("error.html", cause="A service is not answering. Please try again."), 503


def serve(folder: Path) -> None:
    global market
    market = Market(folder)
    app.jinja_env.globals.update(
        products=PRODUCTS,
        node=market.settings.node_url,
        genesis=load_genesis(folder / "genesis.json").hash.hex(),
        new_form=lambda: secrets.token_hex(16),
        money=lambda cents: f"{cents / 100:,.2f} {CURRENCY}",
        day=lambda seconds: f"{datetime.fromtimestamp(seconds, UTC):%d %B %Y, %H:%M} UTC",
    )
    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    make_server(
        "127.0.0.1", urlsplit(market.settings.shop_url).port or 80, app, threaded=True
    ).serve_forever()


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
