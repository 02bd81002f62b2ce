// SPDX-License-Identifier: MIT
pragma solidity ^0.8.20;

/// The benchmark's three steps for anvil: hold the price, accept, then pay and count.
contract Escrow {
    struct Order { address buyer; uint96 price; address seller; uint64 deliverBy; uint8 state; }
    struct Score { uint128 n; uint128 k; }

    mapping(uint256 => Order) orders;
    mapping(address => Score) public scores;
    mapping(address => uint256) public balances;

    event Feedback(address indexed seller, uint256 order, bool kept);

    function open(uint256 id, address seller, uint64 deliverBy) external payable {
        require(orders[id].state == 0);
        orders[id] = Order(msg.sender, uint96(msg.value), seller, deliverBy, 1);
    }

    function accept(uint256 id) external {
        Order storage order = orders[id];
        require(order.state == 1 && order.seller == msg.sender);
        order.state = 2;
    }

    function confirm(uint256 id) external {
        Order storage order = orders[id];
        require(order.state == 2 && order.buyer == msg.sender);
        order.state = 3;
        bool kept = block.timestamp <= order.deliverBy;
        Score storage score = scores[order.seller];
        score.n += 1;
        if (kept) score.k += 1;
        balances[order.seller] += order.price - order.price / 100;
        emit Feedback(order.seller, id, kept);
    }
}
