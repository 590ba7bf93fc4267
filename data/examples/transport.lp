\ A made-up firm that ships from plants A and B to shops 1 to 3. These costs are its outdated list.
Minimize
 cost: 4 A1 + 6 A2 + 6 A3 + 5 B1 + 3 B2 + 7 B3
Subject To
 supply_A: A1 + A2 + A3 <= 45
 supply_B: B1 + B2 + B3 <= 45
 demand_1: A1 + B1 >= 10
 demand_2: A2 + B2 >= 10
 demand_3: A3 + B3 >= 10
End
