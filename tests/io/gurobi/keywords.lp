\ LP format - for model browsing. Use MPS format to capture full model detail.
Minimize
  3 end - 2 free + st + 0.5 inf + e1 + 7 Constant
Subject To
 end: end + free + 2 bounds + Rgend = 9
 st: end - free + 2.5 st + e1 <= 8
 bounds: free + st - inf >= -2
 free: end + free + st + bounds + inf + e1 = 5
 max: - st + 0.125 inf + 3 e1 + Rgmax = 7
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 free free
 -infinity <= st <= 4
 1 <= bounds <= 4
 inf >= -3
 e1 = 2
 Rgend <= 8
 Rgmax <= 10
 Constant = 1
End
